import { makeWorkerUtils, runOnce } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { MODES, recordingLogger, startNode } from "../support/nodes.ts";
import { FIXTURE_TASKS, peakConcurrency, testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

const ago = (seconds) => new Date(Date.now() - seconds * 1000);

describe.each(MODES)("running jobs $mode", ({ threads }) => {
  test("runs each job once, and leaves no row", async () => {
    const queue = await testQueue();
    await queue.add(times(3000, (name) => ({ name })));
    await startNode(queue, { threads, concurrency: 24 });
    await queue.drained();
    expect(queue.names("start").sort((a, b) => a - b)).toEqual(times(3000, (name) => name));
  });

  test("starts by priority, then run_at, with and without named queues", async () => {
    const queue = await testQueue();
    await queue.add(
      { name: 5, priority: 3, runAt: ago(90) },
      { name: 3, runAt: ago(20), queue: "a" },
      { name: 0, priority: -32768 },
      { name: 4, runAt: ago(10) },
      { name: 6, priority: 32767, queue: "a" },
      { name: 2, runAt: ago(30) },
      { name: 1, priority: -1, queue: "b" },
    );
    await startNode(queue, { threads });
    await queue.drained();
    expect(queue.names("start")).toEqual([0, 1, 2, 3, 4, 5, 6]);
  });

  test("is woken by a notification, and by the next run_at", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads });
    const runAt = new Date(Date.now() + 400);
    await queue.add({ name: "later", runAt, priority: -1 }, { name: "now" });
    await queue.seen("start", "later");
    expect(Date.now()).toBeGreaterThanOrEqual(runAt.getTime());
    expect(queue.names("start").sort()).toEqual(["later", "now"]);
  });

  test("runs one job of a named queue at a time, in order, and fills the other slots", async () => {
    const queue = await testQueue();
    await queue.add(
      times(12, (n) => ({ name: `serial ${n}`, queue: "q", waitFor: "go", sleepMs: 1 })),
      times(12, (n) => ({ name: `free ${n}`, waitFor: "go" })),
    );
    await startNode(queue, { threads, concurrency: 8 });
    await queue.seen("start", undefined, 8);
    expect(queue.names("start").filter((name) => name.startsWith("serial"))).toEqual(["serial 0"]);

    queue.open("go");
    await queue.drained();
    const serial = queue.journal().filter(({ name }) => name.startsWith("serial"));
    expect(peakConcurrency(serial)).toBe(1);
    expect(serial.filter(({ event }) => event === "start").map(({ name }) => name)).toEqual(
      times(12, (n) => `serial ${n}`),
    );
    expect(peakConcurrency(queue.journal())).toBe(8);
    expect(await queue.locks()).toBe(0);
  });

  test("records a failure, backs off by e^attempts seconds, and tries again then", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads });
    const [added] = await queue.add({ fault: "throw", faultyAttempts: 1, queue: "q" });
    const [failed] = await until(async () => (await queue.jobs())[0]?.last_error && queue.jobs());
    expect(failed).toMatchObject({ attempts: 1, last_error: "thrown on purpose", locked_by: null });
    expect(failed.run_at - added.run_at).toBeGreaterThanOrEqual(2718);
    expect(await queue.locks()).toBe(0);
    await queue.drained();
    expect(queue.journal("start").map((entry) => entry.attempts)).toEqual([1, 2]);
  });

  test("keeps a job that has no attempts left, and lets its queue move on", async () => {
    const queue = await testQueue();
    await queue.add({ fault: "throw", maxAttempts: 1, queue: "q" }, { name: "next", queue: "q" });
    const { logger } = recordingLogger();
    await runOnce({ ...queue.options, logger, threads, taskDirectory: FIXTURE_TASKS });
    expect(queue.names("end")).toEqual(["next"]);
    expect(await queue.jobs()).toMatchObject([
      { attempts: 1, is_available: false, locked_at: null },
    ]);
  });

  test("stops gracefully: running jobs finish, and no other spends an attempt", async () => {
    const queue = await testQueue();
    const node = await startNode(queue, { threads, concurrency: 2 });
    await queue.add(times(200, () => ({ name: "quick" })));
    await queue.drained();
    await queue.add(times(100, (n) => ({ name: "slow", waitFor: "go", queue: `q${n % 10}` })));
    await queue.seen("start", "slow", 2);

    const stopped = node.stop();
    await until(async () => (await queue.count("@schema._private_jobs where attempts > 0")) === 2);
    queue.open("go");
    await stopped;
    await node.promise;
    expect(queue.journal("end", "slow")).toHaveLength(2);
    expect((await queue.jobs()).map((job) => job.attempts)).toEqual(times(98, () => 0));
    expect(await queue.locks()).toBe(0);
    expect(await queue.count("@schema.howdah_nodes")).toBe(0);
  });

  test("gives back jobs that it took for short, when they turn out long", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads, concurrency: 2 });
    await queue.add(times(500, () => ({})));
    await queue.drained();
    await queue.add(times(300, () => ({ name: "long", waitFor: "go" })));
    await queue.seen("start", "long", 2);
    await until(async () => (await queue.locks()) === 2);
    expect(await queue.count("@schema._private_jobs where attempts > 0")).toBe(2);

    await queue.add({ name: "urgent", priority: -1 });
    queue.open("go");
    await queue.drained();
    expect(queue.names("start").slice(500).indexOf("urgent")).toBeLessThan(10);
    expect(new Set(queue.journal("start").map((entry) => entry.attempts))).toEqual(new Set([1]));
  });
});

test("finds by polling a job that nothing announced", async () => {
  const queue = await testQueue();
  await queue.add({ runAt: new Date(Date.now() + 3_600_000) });
  await startNode(queue, { pollInterval: 50 });
  await queue.query("update @schema._private_jobs set run_at = now()");
  await queue.drained();
  expect(queue.journal("end")).toHaveLength(1);
});

test("leaves alone the jobs of tasks that it lacks", async () => {
  const queue = await testQueue();
  await queue.add({ task: "other", queue: "q" }, { task: "other" }, { queue: "q" });
  await startNode(queue);
  await queue.seen("end");
  await until(async () => (await queue.jobs()).length === 2);
  expect(await queue.jobs()).toMatchObject([{ attempts: 0 }, { attempts: 0 }]);
});

test("merges the order of several tasks", async () => {
  const queue = await testQueue();
  const order = [];
  const note = (n) => void order.push(n);
  await queue.add(times(600, (n) => ({ task: "abc"[((n * n) % 7) % 3], payload: n })));
  const { logger } = recordingLogger();
  await runOnce({ ...queue.options, logger, taskList: { a: note, b: note, c: note } });
  expect(order).toEqual(times(600, (n) => n));
});

test("runOnce also runs the jobs that its jobs add", async () => {
  const queue = await testQueue();
  const seen = [];
  await queue.add({ task: "chain", payload: 1 });
  const chain = async (n, { addJob }) => {
    seen.push(n);
    if (n < 5) await addJob("chain", n + 1);
  };
  await runOnce({ ...queue.options, logger: recordingLogger().logger, taskList: { chain } });
  expect(seen).toEqual([1, 2, 3, 4, 5]);
});

test("leases a last attempt only into a free slot", async () => {
  const queue = await testQueue();
  const held = gate();
  const lockedAtOnce = [];
  const work = async ({ hold }) => {
    if (!hold) return;
    lockedAtOnce.push(await queue.locks());
    await held.opened;
  };
  await startNode(queue, { concurrency: 2, taskList: { work } });
  await queue.add(times(500, () => ({ task: "work" })));
  await queue.drained();
  await queue.add(times(50, () => ({ task: "work", hold: true, maxAttempts: 1 })));
  await until(() => lockedAtOnce.length === 2);
  expect(lockedAtOnce).toEqual([2, 2]);
  held.open();
  await queue.drained();
});

test("a job that is removed while leased but not started never runs", async () => {
  const queue = await testQueue();
  const ran = [];
  const held = gate();
  const work = async ({ name }) => {
    if (name === undefined) return;
    ran.push(name);
    const [removed] = await queue.query("select * from @schema.remove_job('k')");
    ran.push(removed.locked_by === null ? "removed a waiting job" : "removed a leased job");
    await held.opened;
  };
  await startNode(queue, { taskList: { work } });
  await queue.add(times(500, () => ({ task: "work" })));
  await queue.drained();
  await queue.add({ task: "work", name: "first" }, { task: "work", name: "second", key: "k" });
  await until(async () => (await queue.jobs()).length === 1);
  held.open();
  await queue.drained();
  expect(ran).toEqual(["first", "removed a leased job"]);
});

test("job ids above 2^53 stay exact, as strings", async () => {
  const queue = await testQueue();
  await queue.query("alter table @schema._private_jobs alter id restart with 9007199254740993");
  const utils = await makeWorkerUtils(queue.options);
  onTestFinished(() => utils.release());
  const ids = [];
  const work = (fails, { job }) => {
    ids.push(job.id);
    if (fails) throw new Error("no");
  };
  const added = await utils.addJobs(
    [false, true].map((payload) => ({ identifier: "work", payload })),
  );
  await runOnce({ ...queue.options, logger: recordingLogger().logger, taskList: { work } });
  expect(ids).toEqual(["9007199254740993", "9007199254740994"]);
  expect(added.map((job) => job.id)).toEqual(ids);
  expect(await queue.jobs()).toMatchObject([{ id: "9007199254740994", last_error: "no" }]);
});

test("starting, and adding to known tasks and queues, use no id", async () => {
  const queue = await testQueue();
  await queue.add({ queue: "q" });
  for (const sequence of ["tasks_id_seq", "job_queues_id_seq"]) {
    await queue.query("select setval($1, 2147483647)", [`${queue.quoted}.${sequence}`]);
  }
  await startNode(queue);
  await queue.add({ queue: "q" });
  await queue.drained();
  expect(queue.journal("end")).toHaveLength(2);
});
