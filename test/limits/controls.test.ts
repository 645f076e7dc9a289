import { makeForbiddenFlags } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { runOnce as runStock } from "graphile-worker-018";

import { definedTasks, utilsFor } from "../support/application.ts";
import { MODES, recordingLogger, spawnStock, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { cluster, depthOf } from "./support.ts";

describe("a pause", () => {
  test("holds a task or a queue on every node, across a restart, until it is lifted", async () => {
    const { db, utils, nodes, kill, spawn } = await cluster({ mail: {}, other: {} });
    expect([await utils.pause({ task: "mail" }), await utils.pause({ task: "mail" })]).toEqual([
      true,
      false,
    ]);
    await utils.pause({ queue: "q" });
    await db.add(times(5, () => [{ task: "mail" }, { task: "other", queue: "q" }]).flat());
    await kill(nodes[0]);
    await spawn();
    await db.add(times(20, () => ({ task: "other", name: "free", priority: 9 })));
    await until(async () => (await db.jobs()).length === 10);
    expect(db.names("start")).toEqual(times(20, () => "free"));
    expect(await depthOf(db)).toBe(0);
    expect(await utils.getPauses()).toMatchObject([
      { kind: "queue", name: "q" },
      { kind: "task", name: "mail" },
    ]);

    await utils.resume({ task: "mail" });
    await until(async () => (await db.jobs()).length === 5);
    expect([await utils.resume({ queue: "q" }), await utils.resume({ queue: "q" })]).toEqual([
      true,
      false,
    ]);
    await db.drained();
  });

  test("stops a backlog that is being drained, and spends no attempt", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    await db.add(times(5_000, () => ({ sleepMs: 5 })));
    await startNode(db, { concurrency: 2 });
    await db.seen("end");
    await utils.pause({ task: "act" });
    await until(async () => (await db.locks()) === 0);
    const left = await db.count("@schema._private_jobs where attempts = 0");
    expect(left).toBe(5_000 - db.journal("end").length);
    expect(left).toBeGreaterThan(4_000);
  });

  test("needs exactly one target", async () => {
    const utils = await utilsFor(await testQueue());
    for (const target of [{}, { task: "a", queue: "b" }]) {
      await expect(utils.pause(target)).rejects.toThrow(/either a task or a queue/);
    }
  });
});

describe("cancelling", () => {
  test("reaches a job on whichever node has it, even one that ignores its signal", async () => {
    const { db, utils } = await cluster({ work: {} });
    const jobs = await db.add(
      { task: "work", name: "polite", waitFor: "never", heedsAbort: true, queue: "q" },
      { task: "work", name: "deaf", waitFor: "never" },
      { task: "work", name: "waiting", queue: "q" },
      { task: "work", name: "next", queue: "q" },
    );
    await until(() => db.journal("start").length === 2);
    const answers = [];
    for (const { id } of jobs.slice(0, 3).toReversed()) answers.push(await utils.cancelJob(id));
    expect(answers).toEqual(["cancelled", "cancelling", "cancelling"]);
    await db.drained();

    expect(db.names("start").toSorted()).toEqual(["deaf", "next", "polite"]);
    expect(db.names("abort").toSorted()).toEqual(["deaf", "polite"]);
    for (const { id } of jobs.slice(0, 3)) {
      await expect(utils.waitForJob(id)).rejects.toThrow(/was cancelled/);
    }
    expect(await utils.cancelJob(jobs[3].id)).toBeNull();
  });

  test("ends a busy loop's thread", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    await startNode(db, { threads: 1, deadLetter: true });
    const [{ id }] = await db.add({ name: "busy", fault: "spin" }, { name: "next" });
    await db.seen("start", "busy");
    await utils.cancelJob(id);
    await db.drained();
    expect(db.names("start")).toEqual(["busy", "next"]);
    expect(await utils.getJob(id)).toMatchObject({ state: "cancelled" });
  });

  test.each(MODES)(
    "is not undone by a handler that returns quietly, $mode",
    async ({ threads }) => {
      const db = await testQueue();
      const utils = await utilsFor(db);
      const taskDirectory = definedTasks({
        quiet: "run: (...args) => act(...args).catch(() => {})",
      });
      await startNode(db, { threads, taskDirectory });
      const [{ id }] = await db.add({ task: "quiet", waitFor: "never", heedsAbort: true });
      await db.seen("start");
      await utils.cancelJob(id);
      await db.drained();
      expect(await utils.getJob(id)).toMatchObject({ state: "cancelled" });
    },
  );

  test("holds when the job's node has been killed, or is graphile-worker's", async () => {
    const { db, utils, nodes, kill } = await cluster({ work: {} }, [
      "--lease-timeout",
      "2s",
      "--dead-letter",
    ]);
    spawnStock(db);
    const jobs = await db.add(
      { task: "work", name: "ours", waitFor: "never" },
      { name: "stock", waitFor: "go", fault: "throw" },
    );
    await db.seen("start", "stock");
    const { pid } = await db.seen("start", "ours");
    await kill(nodes.find((node) => node.pid === pid));
    for (const { id } of jobs) await utils.cancelJob(id);
    db.open("go");
    for (const { id } of jobs) await expect(utils.waitForJob(id)).rejects.toThrow(/was cancelled/);

    await db.query("select @schema.howdah_prune(10)");
    expect(await db.jobs()).toEqual([]);
    expect(db.journal("start")).toHaveLength(2);
  });
});

describe("a stored schedule", () => {
  const EVERY_SECOND = { identifier: "beat", task: "work", match: "* * * * * *" };

  test("is added, changed and removed at run time, and each tick makes one job", async () => {
    const { db, utils, nodes, kill } = await cluster({ work: { keepCompleted: "1h" } });
    const set = (name, more) =>
      utils.schedules.set({ ...EVERY_SECOND, payload: db.acting({ name }), ...more });
    await set("first");
    await db.seen("end", "first");
    await kill(nodes[0]);
    await set("second");
    await set("clock", { identifier: "clock" });
    await db.seen("end", "second");
    expect(await utils.schedules.list()).toMatchObject([EVERY_SECOND, { identifier: "clock" }]);

    expect([await utils.schedules.remove("beat"), await utils.schedules.remove("beat")]).toEqual([
      true,
      false,
    ]);
    const clockAfter = (ticks) =>
      db.seen("end", "clock", db.journal("end", "clock").length + ticks);
    await clockAfter(1);
    const before = db.journal("start", "second").length;
    await clockAfter(2);
    expect(db.journal("start", "second")).toHaveLength(before);

    const ticks = await db.query(`
      select count(*)::integer from @schema.howdah_history
      group by payload ->> 'name' = 'clock', payload #>> '{_cron,ts}'`);
    expect(ticks).toEqual(ticks.map(() => ({ count: 1 })));
  });

  test.each([
    [{ match: "61 * * * *" }, /61/],
    [{ identifier: undefined }, /needs "identifier"/],
    [{ cron: "* * * * *" }, /no option "cron"/],
    [{ task: undefined }, /task/],
  ])("is refused with %j", async (changes, message) => {
    const utils = await utilsFor(await testQueue());
    await expect(utils.schedules.set({ ...EVERY_SECOND, ...changes })).rejects.toThrow(message);
    expect(await utils.schedules.list()).toEqual([]);
  });
});

test("makeForbiddenFlags holds graphile-worker back from a spent budget", async () => {
  const db = await testQueue();
  const utils = await utilsFor(db);
  const taskDirectory = definedTasks({ limited: { rateLimit: { limit: 2, per: "1h" } }, free: {} });
  const node = await startNode(db, { taskDirectory });
  for (let n = 0; n < 5; n++) await utils.addJob("limited", db.acting({ name: "limited" }));
  const forbiddenFlags = makeForbiddenFlags(db.options);
  onTestFinished(() => forbiddenFlags.release());
  await until(async () => (await forbiddenFlags()).length > 0);
  await db.seen("end", "limited", 2);
  await node.stop();

  await utils.addJob("free", db.acting({ name: "free" }));
  await runStock({
    ...db.options,
    taskDirectory,
    forbiddenFlags,
    logger: recordingLogger().logger,
  });
  expect(db.names("start")).toEqual(["limited", "limited", "free"]);
});
