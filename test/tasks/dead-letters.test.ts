import { describe, expect, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { MODES, spawnNode, spawnStock, startNode } from "../support/nodes.ts";
import { peakConcurrency, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const doomed = { fault: "throw", maxAttempts: 1 };
const letters = (db) => db.query("select * from @schema.howdah_dead_letters order by id");
const buried = (db, count) =>
  until(async () => (await db.count("@schema.howdah_dead_letters")) === count);

describe.each(MODES)("$mode", ({ threads }) => {
  test("a job that fails for good moves whole, and comes back whole", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    const node = await startNode(db, { threads, deadLetter: true });
    const [job] = await db.add({ ...doomed, queue: "q", key: "k", priority: 3, flags: ["f"] });
    await db.drained();
    const { id, payload, created_at } = job;
    const kept = { id, payload, created_at, key: "k", priority: 3, flags: { f: true } };
    expect(await letters(db)).toMatchObject([
      { ...kept, task_identifier: "act", queue_name: "q", last_error: "thrown on purpose" },
    ]);
    expect(await utils.getJob(id)).toMatchObject({ state: "dead", attempts: 1 });

    await node.stop();
    expect(await utils.deadLetters.requeue(id)).toBe(1);
    expect(await db.jobs()).toMatchObject([
      { ...kept, attempts: 0, job_queue_id: job.job_queue_id },
    ]);
    expect(await letters(db)).toEqual([]);
  });

  test("each task may choose what becomes of its failures", async () => {
    const db = await testQueue();
    const utils = await utilsFor(db);
    const taskDirectory = definedTasks({
      bury: { deadLetter: true },
      keep: { discardFailed: false },
      drop: {},
    });
    await startNode(db, { threads, taskDirectory, discardFailed: true });
    const jobs = await db.add(["bury", "keep", "drop"].map((task) => ({ task, ...doomed })));
    await until(async () => db.journal("start").length === 3 && (await db.locks()) === 0);
    const states = await Promise.all(jobs.map(async ({ id }) => (await utils.getJob(id))?.state));
    expect(states).toEqual(["dead", "failed", undefined]);
  });
});

describe("the sweep", () => {
  test("takes jobs that graphile-worker or a crash exhausted", async () => {
    const db = await testQueue();
    await db.add({ ...doomed, name: "stock" }, { ...doomed, name: "keyed", key: "k" });
    await spawnStock(db, ["--once"]).exited;
    await db.add({ name: "crash", fault: "kill", maxAttempts: 1 });
    const victim = await spawnNode(db, ["--lease-timeout", "500ms"]).catch(() => undefined);
    await victim?.exited;

    await startNode(db, { deadLetter: true, leaseTimeout: "500ms" });
    await buried(db, 3);
    const errors = (await letters(db)).map((letter) => letter.last_error);
    expect(errors).toEqual([
      "thrown on purpose",
      "thrown on purpose",
      expect.stringMatching(/died/),
    ]);
  });

  test("heeds the discardFailed of a task that its node lacks", async () => {
    const db = await testQueue();
    const taskDirectory = definedTasks({ fleeting: { discardFailed: true } });
    await (await startNode(db, { taskDirectory })).stop();
    await db.add({ task: "fleeting" }, { task: "other" });
    await db.query("update @schema._private_jobs set attempts = max_attempts");
    await startNode(db, { deadLetter: true, leaseTimeout: "500ms" });
    await buried(db, 1);
    expect(await letters(db)).toMatchObject([{ task_identifier: "other" }]);
  });

  test("leaves running, replaced and removed jobs", async () => {
    const db = await testQueue();
    const waiting = { waitFor: "go", fault: "throw" };
    await db.add(
      { name: "running", waitFor: "never", heedsAbort: true, maxAttempts: 1 },
      { name: "replaced", key: "a", ...waiting },
      { name: "removed", key: "b", ...waiting, maxAttempts: 1 },
    );
    await startNode(db, { concurrency: 3, deadLetter: true });
    await until(() => db.journal("start").length === 3);
    await db.add({ task: "elsewhere", key: "a" });
    await db.query("select @schema.remove_job('b')");
    db.open("go");
    await until(async () => (await db.locks()) === 1);

    const [marker] = await db.add({ task: "elsewhere", key: "marker" });
    await db.query("update @schema._private_jobs set attempts = 25 where id = $1", [marker.id]);
    await startNode(db, { deadLetter: true });
    expect(await letters(db)).toMatchObject([{ key: "marker" }]);
  });
});

describe("managing them", () => {
  async function graveyard(jobs) {
    const db = await testQueue();
    const added = await db.add(jobs);
    await db.query(`update @schema._private_jobs
      set attempts = max_attempts, last_error = payload ->> 'name'`);
    await (await startNode(db, { deadLetter: true })).stop();
    return { db, ids: added.map((job) => job.id), dead: (await utilsFor(db)).deadLetters };
  }
  const MIXED = [
    { task: "a", name: "100% Timeout", queue: "q" },
    { task: "a", name: "refused" },
    { task: "b", name: "timeout" },
  ];

  test("list, get and stats", async () => {
    const { dead, ids } = await graveyard(MIXED);
    const listed = async (page) => (await dead.list(page)).map((job) => ids.indexOf(job.id));
    expect(await listed({})).toEqual([2, 1, 0]);
    expect(await listed({ task: "a" })).toEqual([1, 0]);
    expect(await listed({ queueName: "q" })).toEqual([0]);
    expect(await listed({ error: "timeout" })).toEqual([2, 0]);
    expect(await listed({ error: "%" })).toEqual([0]);
    expect(await listed({ before: ids[2], limit: 1 })).toEqual([1]);
    expect(await listed({ failedAfter: new Date("2100-01-01") })).toEqual([]);
    expect(await dead.get(ids[1])).toMatchObject({ task: "a", lastError: "refused" });
    expect(await dead.get("999")).toBeNull();
    expect(await dead.stats()).toMatchObject([
      { task: "a", count: 2 },
      { task: "b", count: 1 },
    ]);
  });

  test("bulk changes need a selection, and a dry run changes nothing", async () => {
    const { db, dead } = await graveyard(MIXED);
    for (const vague of [{}, { task: undefined }, { dryRun: true }]) {
      await expect(dead.delete(vague)).rejects.toThrow(/Say which dead letters/);
    }
    await expect(dead.delete({ tasks: "a" })).rejects.toThrow(/no option "tasks"/);
    expect(await dead.delete({ ids: [] })).toBe(0);
    expect(await dead.delete({ all: true, dryRun: true })).toBe(3);
    expect(await dead.requeue({ task: "a", dryRun: true })).toBe(2);
    expect(await dead.delete({ task: "b" })).toBe(1);
    const counts = await Promise.all(times(3, () => dead.requeue({ all: true })));
    expect(counts.reduce((sum, count) => sum + count)).toBe(2);
    expect(await db.jobs()).toHaveLength(2);
  });

  test("requeued jobs of a named queue run one at a time, in their old order", async () => {
    const jobs = times(6, (n) => ({ name: `job ${n}`, queue: "q", sleepMs: 5 }));
    const { db, dead } = await graveyard(jobs);
    await db.query("delete from @schema._private_job_queues");
    await startNode(db, { concurrency: 6 });
    await dead.requeue({ all: true });
    await db.drained();
    expect(db.names("start")).toEqual(jobs.map((job) => job.name));
    expect(peakConcurrency(db.journal())).toBe(1);
  });

  test("a requeued job does not displace a newer one with its key", async () => {
    const { db, dead, ids } = await graveyard([{ name: "old", key: "k" }]);
    await db.add({ name: "new", key: "k" });
    await dead.requeue(ids[0]);
    const jobs = (await db.jobs()).map(({ key, payload }) => [key, payload.name]);
    expect(jobs).toEqual([
      [null, "old"],
      ["k", "new"],
    ]);
  });
});
