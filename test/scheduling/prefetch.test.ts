// A prefetch does not change what happens.
import { setTimeout as sleep } from "node:timers/promises";

import { describe, expect, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { proxied } from "../support/network.ts";
import { MODES, spawnNode, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { timePasses, warmUp } from "./support.ts";

/** `work` runs its payload's `sql`, and is then `act`. */
const sqlThenAct = () =>
  definedTasks({
    work: `async run(payload, helpers) {
      if (payload.sql) await helpers.query(payload.sql);
      await act(payload, helpers);
    }`,
  });
const namesAfterWarmUp = (queue) => queue.names("start").filter((name) => name !== "warm-up");

describe.each(MODES)("$mode", ({ threads }) => {
  test("jobs that are removed while they wait in the node do not run", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads, taskDirectory: sqlThenAct() });
    await warmUp(queue, { task: "work" });
    const sql = `select ${queue.quoted}.remove_job('k' || n) from generate_series(0, 19) as n`;
    await queue.add(
      { task: "work", name: "first", key: "first", sql, sleepMs: 100 },
      times(20, (n) => ({ task: "work", name: "removed", key: `k${n}` })),
      { task: "work", name: "last", key: "last" },
    );
    await queue.drained();
    expect(namesAfterWarmUp(queue)).toEqual(["first", "last"]);
  });

  test("an urgent job of a named queue is next, whatever was fetched behind the running one", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads, concurrency: 4, taskDirectory: sqlThenAct() });
    await warmUp(queue, { task: "work", queue: "q" });
    const urgent = JSON.stringify(queue.acting({ name: "urgent" }));
    const sql = `select ${queue.quoted}.add_job('work', '${urgent}', 'q', priority => -10)`;
    await queue.add(
      { task: "work", name: "first", queue: "q", sql, sleepMs: 100 },
      times(20, (name) => ({ task: "work", name, queue: "q" })),
    );
    await queue.drained();
    expect(namesAfterWarmUp(queue)).toEqual(["first", "urgent", ...times(20, (n) => n)]);
  });

  test("a pause withdraws the jobs that wait for a slot", async () => {
    const queue = await testQueue();
    const utils = await utilsFor(queue);
    await startNode(queue, { threads });
    await warmUp(queue);
    await queue.add(
      { name: "first", waitFor: "go" },
      times(20, () => ({ name: "paused" })),
    );
    await queue.seen("start", "first");
    await utils.pause({ task: "act" });
    await timePasses(100);
    queue.open("go");
    await until(async () => (await queue.locks()) === 0);
    expect(namesAfterWarmUp(queue)).toEqual(["first"]);
    await utils.resume({ task: "act" });
    await queue.drained();
    expect(queue.journal("start", "paused").map((job) => job.attempts)).toEqual(times(20, () => 1));
  });

  test("a cancel withdraws a job that waits for a slot", async () => {
    const queue = await testQueue();
    const utils = await utilsFor(queue);
    await startNode(queue, { threads });
    await warmUp(queue);
    const [, { id }] = await queue.add({ name: "first", waitFor: "go" }, { name: "cancelled" });
    await queue.seen("start", "first");
    await utils.cancelJob(id);
    await timePasses(100);
    queue.open("go");
    await queue.drained();
    expect(namesAfterWarmUp(queue)).toEqual(["first"]);
  });
});

test("a pause withdraws keyed batches that wait for a thread", async () => {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  const taskDirectory = definedTasks({ batch: "run: ([entry], helpers) => act(entry, helpers)" });
  await startNode(queue, { threads: 1, concurrency: 10, taskDirectory });
  const payload = [queue.acting({ spinUntil: "go" })];
  await queue.add(times(10, (n) => ({ task: "batch", key: `k${n}`, payload })));
  await queue.seen("start");
  await utils.pause({ task: "batch" });
  await until(async () => (await queue.locks()) === 1);
  queue.open("go");
  await until(async () => (await queue.locks()) === 0);
  expect(queue.journal("start")).toHaveLength(1);
  await utils.resume({ task: "batch" });
  await queue.drained();
  expect(queue.journal("start").map((job) => job.attempts)).toEqual(times(10, () => 1));
});

test("a forbiddenFlags function is overshot by no more than the slots", async () => {
  const queue = await testQueue();
  await queue.add(times(3_000, () => ({ task: "work", flags: ["partner"] })));
  let started = 0;
  const work = () => ((started += 1), sleep(1));
  const forbiddenFlags = () => (started >= 100 ? ["partner"] : []);
  await startNode(queue, { concurrency: 10, pollInterval: 20, taskList: { work }, forbiddenFlags });
  for (let window = 0; window < 5; window++) {
    await until(async () => started >= 100 && (await queue.locks()) === 0);
    expect(started).toBeLessThanOrEqual(120);
    started = 0;
  }
});

test("crashes charge no job that was only prefetched, and every job gets to start", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({
    work: `run(payload, helpers) {
      if (++globalThis.jobs === Number(process.env.DIE_AT)) process.kill(process.pid, "SIGKILL");
      return act(payload, helpers);
    }, ...((globalThis.jobs = 0), {})`,
  });
  await queue.add(times(150, () => ({ task: "work", maxAttempts: 2 })));
  await startNode(queue, { leaseTimeout: "1s", taskList: { other() {} } });
  const flags = ["--tasks", taskDirectory, "--threads", "1", "-j", "10", "--lease-timeout", "1s"];
  const charged = [];
  for (const DIE_AT of ["60", "1"]) {
    await (
      await spawnNode(queue, flags, { env: { DIE_AT } })
    ).exited;
    await until(async () => (await queue.locks()) === 0);
    charged.push(await queue.count("@schema._private_jobs where attempts > 0"));
  }
  expect(charged[0]).toBe(0);
  expect(charged[1]).toBeLessThanOrEqual(10);
  await spawnNode(queue, flags);
  await queue.drained();
  expect(new Set(queue.journal("end").map((job) => job.id)).size).toBe(150);
});

test.each([
  ["removed", "k", 100, (queue) => queue.query("select @schema.remove_job('k')")],
  ["cancelled", undefined, 400, async (queue, id) => (await utilsFor(queue)).cancelJob(id)],
])(
  "a job that is %s while the reply to its lease lies unread does not run",
  async (name, key, frozenMs, withdraw) => {
    const queue = await testQueue();
    const { proxy, db } = await proxied(queue);
    const node = await spawnNode(db, ["--no-prepared-statements", "--poll-interval", "60s"]);
    await warmUp(queue);
    await timePasses(100);
    proxy.intercept((request) => {
      if (request.includes("howdah_lease")) node.signal("SIGSTOP");
      return "pass";
    });
    const [{ id }] = await queue.add({ name, key });
    await until(async () => (await queue.locks()) === 1);
    await withdraw(queue, id);
    await timePasses(frozenMs);
    proxy.intercept(() => "pass");
    node.signal("SIGCONT");
    await queue.drained();
    expect(namesAfterWarmUp(queue)).toEqual([]);
  },
);

test.each(MODES)(
  "$mode, a job that goes back for having waited is not overtaken",
  async ({ threads }) => {
    const queue = await testQueue();
    await startNode(queue, { threads });
    await warmUp(queue);
    await queue.add(
      { name: "first", sleepMs: 100 },
      { name: "keyed", key: "k" },
      times(20, (name) => ({ name })),
    );
    await queue.drained();
    expect(namesAfterWarmUp(queue)).toEqual(["first", "keyed", ...times(20, (n) => n)]);
  },
);
