// What an application does to jobs and their rows while nodes are at work on them.

import { defineTask, runOnce, SnoozeError } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { recordingLogger, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

test.each([1, 300])(
  "a locked row at the head of a queue of %i holds up no other job",
  async (length) => {
    const queue = await testQueue();
    const [head] = await queue.add(
      times(length, () => ({ name: "held", queue: "held" })),
      { name: "queued", queue: "free" },
      { name: "plain", priority: 1 },
    );
    const holder = await queue.pool.connect();
    onTestFinished(() => holder.release(true));
    await holder.query(
      `begin; select from ${queue.quoted}._private_jobs where id = ${head.id} for update`,
    );
    await startNode(queue, { concurrency: 1, pollInterval: 200 });
    await queue.seen("end", undefined, 2);
    expect(queue.names("start").sort()).toEqual(["plain", "queued"]);
    await holder.query("commit");
    await queue.drained();
  },
);

/** Leases the batch [1, 2], lets `interfere` at it, and has it given back by a shutdown. */
async function batchGivenBack(interfere) {
  const queue = await testQueue();
  await queue.add({ task: "batch", key: "k", payload: [1, 2] });
  const started = gate();
  const batch = async (_, { abortSignal, abortPromise }) => {
    started.open();
    await abortPromise;
    abortSignal.throwIfAborted();
  };
  const node = await startNode(queue, { taskList: { batch }, gracefulShutdownAbortTimeout: 0 });
  await started.opened;
  await interfere(queue);
  await node.stop();
  return queue;
}

test("a batch that is added to while leased, and then given back, loses no entry", async () => {
  const queue = await batchGivenBack(({ add }) => add({ task: "batch", key: "k", payload: [3] }));
  const entries = [];
  await startNode(queue, { taskList: { batch: (payload) => void entries.push(...payload) } });
  await until(() => entries.length === 3);
  expect(entries).toEqual([1, 2, 3]);
});

test.each([
  ["removed", ({ query }) => query("select @schema.remove_job('k')")],
  ["replaced by a single job", ({ add }) => add({ task: "batch", key: "k", payload: {} })],
])("a batch that is %s while leased does not come back", async (_, interfere) => {
  const [batch] = await (await batchGivenBack(interfere)).jobs();
  expect(batch).toMatchObject({ payload: [1, 2], is_available: false, locked_at: null });
  expect(batch.last_error).toMatch(/replaced or removed/);
});

test("batches that are added to while nodes compete for a rate limit lose no entry", async () => {
  const queue = await testQueue();
  const entries = [];
  const batch = defineTask("batch", {
    rateLimit: { limit: 1, per: "20ms" },
    run: (payload) => void entries.push(...payload),
  });
  await Promise.all(times(3, () => startNode(queue, { taskList: { batch }, concurrency: 4 })));
  const added = times(300, (n) => n);
  for (const n of added) await queue.add({ task: "batch", key: `k${n % 3}`, payload: [n] });
  await queue.drained();
  expect(entries.toSorted((a, b) => a - b)).toEqual(added);
});

test("a unique job with an array for its payload is no batch", async () => {
  const queue = await testQueue();
  const { addJob } = await utilsFor(queue);
  const once = defineTask("once", {
    unique: true,
    async run(payload) {
      await addJob(once, payload, { runAt: new Date("2100-01-01") });
      throw new SnoozeError("1h");
    },
  });
  const first = await addJob(once, [1, 2]);
  await runOnce({ ...queue.options, taskList: { once }, logger: recordingLogger().logger });
  const jobs = await queue.jobs();
  expect(jobs).toMatchObject([{ payload: [1, 2], key: first.key }]);
  expect(jobs[0].id).not.toBe(first.id);
});

test("adds that wait for a locked key, which a task's defaults gave them, hold up no other", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({ keyed: { jobKeyPath: "id" } });
  await (await startNode(queue, { taskDirectory })).stop();
  const { addJob } = await utilsFor(queue);
  await Promise.all([addJob("keyed", { id: 0 }), addJob("other", {})]);
  const client = await queue.pool.connect();
  onTestFinished(() => client.release(true));
  await client.query("begin");
  await addJob("keyed", { id: 1 }, { client });

  const waiting = [];
  const waiters =
    "pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'";
  for (const count of [1, 2]) {
    waiting.push(addJob("keyed", { id: 1 }));
    await until(async () => (await queue.count(waiters)) === count);
  }
  expect(await addJob("other", {})).toMatchObject({ key: null });
  await client.query("commit");
  await Promise.all(waiting);
});
