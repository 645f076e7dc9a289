import { defineTask, defineWorkflow } from "howdah";
import { describe, expect, test } from "vitest";

import { utilsFor } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

const MINUTE = 60_000;

/** Each way gives the job's row, and `is_duplicate`. */
const WAYS = {
  "by definition": ({ utils, task }, payload) => utils.addJob(task, payload),
  "by name": ({ utils }, payload) => utils.addJob("it", payload),
  "in bulk": async ({ utils }, payload) =>
    (await utils.addJobs([{ identifier: "it", payload }]))[0],
  "in SQL": async ({ queue }, payload) =>
    (
      await queue.query(
        "select *, flags ? 'howdah.duplicate' as is_duplicate from @schema.howdah_add_job('it', $1)",
        [JSON.stringify(payload)],
      )
    )[0],
};

async function withTask(options) {
  const queue = await testQueue();
  const task = defineTask("it", { run() {}, ...options });
  const node = await startNode(queue, { taskList: { it: task }, concurrency: 4 });
  return { queue, task, node, utils: await utilsFor(queue) };
}

const minutesAway = ({ run_at: runAt }) => Math.round((runAt - Date.now()) / MINUTE);

describe.each(Object.keys(WAYS))("added %s", (way) => {
  test("a debounced job moves with each add, but not past its max", async () => {
    const setup = await withTask({ jobKeyPath: "doc", debounce: { wait: "10m", max: "25m" } });
    const add = (payload) => WAYS[way](setup, payload);
    const passNineMinutes = () =>
      setup.queue.query(
        "update @schema._private_jobs set created_at = created_at - interval '9m', run_at = run_at - interval '9m'",
      );
    const first = await Promise.all(times(12, (n) => add({ doc: 1, n })));
    expect(new Set(first.map(({ id }) => id)).size).toBe(1);
    expect(first.map(minutesAway)).toEqual(times(12, () => 10));
    await passNineMinutes();
    expect(minutesAway(await add({ doc: 1 }))).toBe(10);
    await passNineMinutes();
    const last = await add({ doc: 1, n: "last" });
    expect([last.id, last.payload.n, minutesAway(last)]).toEqual([first[0].id, "last", 7]);
    expect(minutesAway(await add({ doc: 2 }))).toBe(10);
  });

  test("a repeat within the window adds nothing, while the first job runs and after it", async () => {
    const [started, finish] = [gate(), gate()];
    const ran = [];
    const run = (payload) => (ran.push(payload), started.open(), finish.opened);
    const setup = await withTask({ unique: { within: "1h" }, run });
    const add = (payload) => WAYS[way](setup, payload);
    const first = await Promise.all(times(12, () => add({ a: 1, b: 2 })));
    expect(first.filter((job) => !job.is_duplicate)).toHaveLength(1);
    expect(new Set(first.map(({ id }) => id)).size).toBe(1);
    const repeat = { id: first[0].id, is_duplicate: true };
    await started.opened;
    expect(await add({ b: 2, a: 1 })).toMatchObject(repeat);
    finish.open();
    await setup.queue.drained();
    expect(await add({ a: 1, b: 2 })).toMatchObject(repeat);

    await setup.queue.query("update @schema.howdah_recent_adds set expires_at = now()");
    expect((await add({ a: 1, b: 2 })).is_duplicate).toBeFalsy();
    await setup.queue.drained();
    expect(ran).toHaveLength(2);
  });
});

test("a debounced job runs with no poll, and an add during its run makes another", async () => {
  const [started, finish] = [gate(), gate()];
  const ran = [];
  const run = ({ n }) => (ran.push(n), started.open(), finish.opened);
  const { utils, queue } = await withTask({ jobKeyPath: "doc", debounce: { wait: "50ms" }, run });
  await utils.addJob("it", { doc: 1, n: 1 });
  await started.opened;
  await utils.addJobs([2, 3].map((n) => ({ identifier: "it", payload: { doc: 1, n } })));
  finish.open();
  await queue.drained();
  expect(ran).toEqual([1, 3]);
});

test("without a key the same payload is debounced, and a job's own runAt is its earliest time", async () => {
  const { utils, queue } = await withTask({ debounce: { wait: "10m", max: "20m" } });
  const { id } = await utils.addJob("it", [1]);
  const later = await utils.addJob("it", [1], { runAt: new Date(Date.now() + 60 * MINUTE) });
  expect([later.id, later.payload, minutesAway(later)]).toEqual([id, [1], 60]);
  await utils.addJob("it", [2]);
  expect(await queue.count("@schema.jobs")).toBe(2);
});

test("a key decides what is a repeat, and an add that is rolled back does not count", async () => {
  const { utils, queue } = await withTask({ unique: { within: "1h" }, jobKeyPath: "event" });
  const waiting =
    "pg_stat_activity where wait_event_type = 'Lock' and datname = current_database()";
  const second = await utils.withPgClient(async (client) => {
    await client.query("begin");
    await utils.addJob("it", { event: 1 }, { client });
    const adding = utils.addJob("it", { event: 1, delivery: 2 });
    await until(async () => (await queue.count(waiting)) > 0);
    await client.query("rollback");
    return adding;
  });
  expect(second).not.toHaveProperty("is_duplicate");
  expect(await utils.addJob("it", { event: 1, delivery: 3 })).toMatchObject({
    id: second.id,
    is_duplicate: true,
  });
  expect(await utils.addJob("it", { event: 1 }, { jobKey: "another" })).not.toHaveProperty(
    "is_duplicate",
  );
});

test.each([
  [["doc"], "attempts = 1"],
  [[], "attempts = 1"],
  [[], "attempts = 0"],
])(
  "a debounced job (key: %j) that has failed or snoozed (%s) waits again",
  async ([jobKeyPath], change) => {
    const { utils, queue } = await withTask({ jobKeyPath, debounce: { wait: "10m", max: "20m" } });
    await utils.addJob("it", { doc: 1 });
    await queue.query(
      `update @schema._private_jobs set ${change}, created_at = now() - interval '1h', run_at = now() + interval '1h'`,
    );
    expect(minutesAway(await utils.addJob("it", { doc: 1 }))).toBe(10);
  },
);

test.each([{}, { queueName: "q" }])(
  "bulk adds of the same events in opposite orders add each once, with %j",
  async (options) => {
    const { utils } = await withTask({ unique: { within: "1h" }, ...options });
    const specs = times(500, (n) => ({ identifier: "it", payload: { n } }));
    const jobs = await Promise.all([utils.addJobs(specs), utils.addJobs(specs.toReversed())]);
    expect(jobs[1].map(({ id }) => id)).toEqual(jobs[0].map(({ id }) => id).toReversed());
    expect(jobs.flat().filter((job) => !job.is_duplicate)).toHaveLength(500);
  },
);

test("a window's record is pruned", async () => {
  const { utils, queue } = await withTask({ unique: { within: "100ms" } });
  expect((await utils.addJob("it", {})).flags).toEqual({ "howdah.once": true });
  await until(async () => (await queue.count("@schema.howdah_recent_adds")) === 0);
});

test("a workflow's child is never taken for a repeat", async () => {
  const { utils, queue, task } = await withTask({ unique: { within: "1h" }, run: () => 7 });
  const flow = defineWorkflow("flow", {
    keepCompleted: "1h",
    run: (_, { step }) => step.call("it", task, {}),
  });
  await startNode(queue, { taskList: { flow } });
  await utils.addJob(task, {});
  await queue.drained();
  expect(await utils.waitForJob((await utils.addJob(flow, {})).id)).toBe(7);
});

test.each([
  [{ debounce: { max: "1m" } }, /debounce.*wait/],
  [{ debounce: { wait: "1m", max: "1s" } }, /max of at least its wait/],
  [{ debounce: "1s" }, /debounce/],
  [{ unique: { within: 0 } }, /within/],
  [{ unique: { whithin: "1h" } }, /within/],
  [{ unique: { within: "1h" }, debounce: { wait: "1s" } }, /cannot have both/],
])("%j is refused", (options, message) => {
  expect(() => defineTask("it", { run() {}, ...options })).toThrow(message);
});
