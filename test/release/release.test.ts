// The two promises, against the last release itself: what it stored opens whole, and its nodes can
// share a database with today's.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

import { runMigrations } from "howdah";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";

import { buildRelease, hasReleasedCommit } from "../../dev/release.js";
import { spansOver } from "../limits/support.ts";
import { definedTasks, utilsFor } from "../support/application.ts";
import { projectFile } from "../support/files.ts";
import { recordingLogger, spawnNode, startNode } from "../support/nodes.ts";
import { peakConcurrency, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const TASKS = {
  plain: {},
  kept: "keepCompleted: '1d', run: (_, { progress }) => progress(50).then(() => 'the result')",
  buried: { deadLetter: true, maxAttempts: 1 },
  metered: { rateLimit: { limit: 2, per: "1h" }, priority: 3 },
  paced: { rateLimit: { limit: 10, per: "200ms" } },
  capped: { concurrency: 2 },
};
const TOMORROW = new Date(Date.now() + 86_400_000);

const canRun = hasReleasedCommit() || process.env.REQUIRE_TEST_PROGRAMS === "1";
if (!canRun) process.stderr.write("SKIPPED the last release: git does not have its commit\n");

describe.runIf(canRun)("the last release", () => {
  let folder, released;
  beforeAll(async () => {
    folder = buildRelease();
    released = await import(pathToFileURL(join(folder, "dist/index.js")).href);
  }, 180_000);

  const releasedQueue = () => testQueue({ install: released.runMigrations });
  const flags = (tasks) => ["--tasks", tasks, "-j", "4", "--threads", "1", "--lease-timeout", "2s"];
  const spawnToday = (db) => spawnNode(db, flags(definedTasks(TASKS)));
  const spawnReleased = (db) =>
    spawnNode(db, flags(definedTasks(TASKS, folder)), { cli: join(folder, "dist/cli/main.js") });
  async function releasedUtils(db) {
    const utils = await released.makeWorkerUtils({
      ...db.options,
      logger: recordingLogger().logger,
    });
    onTestFinished(() => utils.release());
    return utils;
  }
  async function stop(node) {
    node.signal("SIGTERM");
    expect((await node.exited).code).toBe(0);
    expect(node.output.stdout).not.toMatch(/Cannot /);
  }

  test("has the same migration files, byte for byte", () => {
    const names = readdirSync(join(folder, "migrations"));
    expect(names).toHaveLength(15);
    for (const name of names) {
      const [then, now] = [folder, projectFile("")].map((root) => join(root, "migrations", name));
      expect(readFileSync(now).equals(readFileSync(then)), name).toBe(true);
    }
  });

  test("has no export, flag, option, route or SQL function that is gone", () => {
    const names = (root) =>
      readFileSync(join(root, "public-api.txt"), "utf8").split("# The exports' declarations")[0];
    const today = names(projectFile("")).split("\n");
    expect(today).toEqual(expect.arrayContaining(names(folder).split("\n")));
  });

  test("wrote a database that opens whole", async () => {
    const db = await releasedQueue();
    const old = await releasedUtils(db);
    const node = await spawnReleased(db);
    const add = async (task, name, payload?, spec?) =>
      (await old.addJob(task, db.acting({ name, ...payload }), spec)).id;
    await old.pause({ queue: "paused" });
    await old.schedules.set({ identifier: "yearly", task: "plain", match: "0 0 1 1 *" });
    const backoff = { type: "fixed", delay: "1h" };
    const ids = {
      scheduled: await add("plain", "later", {}, { runAt: TOMORROW, jobKey: "k", flags: ["f"] }),
      queued: await add("plain", "paused", {}, { queueName: "paused" }),
      retrying: await add("plain", "retrying", { fault: "throw", faultyAttempts: 1 }, { backoff }),
      failed: await add("plain", "failed", { fault: "throw" }, { maxAttempts: 1 }),
      dead: await add("buried", "dead", { fault: "throw" }),
      completed: await add("kept", "completed"),
      cancelled: await add("plain", "cancelled", {}, { runAt: TOMORROW }),
    };
    await old.cancelJob(ids.cancelled);
    for (let n = 0; n < 3; n++) await add("metered", "metered");
    await old.waitForJob(ids.completed);
    await until(() => db.journal("start").length === 5);
    await stop(node);

    const tables = await db.query(
      `select tablename from pg_tables where schemaname = $1 and tablename <> 'howdah_migrations'`,
      [db.schema],
    );
    const read = async (utils) => ({
      jobs: await Promise.all(Object.values(ids).map((id) => utils.getJob(id))),
      deadLetters: await utils.deadLetters.list(),
      pauses: await utils.getPauses(),
      schedules: await utils.schedules.list(),
      depth: await db.query("select @schema.howdah_queue_depth()"),
      rows: await Promise.all(
        tables.map(({ tablename }) => db.query(`table @schema.${tablename}`)),
      ),
    });
    const before = await read(old);
    expect(before.jobs.map((job) => job.state).join(" ")).toBe(
      "scheduled queued scheduled failed dead completed cancelled",
    );
    await runMigrations(db.options);
    const utils = await utilsFor(db);
    expect(await read(utils)).toMatchObject(before);
    expect(await utils.waitForJob(ids.completed)).toBe("the result");
    const [added] = await db.query("select * from @schema.howdah_add_job('metered')");
    expect(added.priority).toBe(3);

    // The pause and the spent budget still hold, and what they do not hold runs.
    await startNode(db, { taskDirectory: definedTasks(TASKS) });
    await utils.rescheduleJobs([ids.scheduled, ids.retrying], { runAt: new Date(), priority: 9 });
    await db.seen("end", "later");
    expect(await db.seen("end", "retrying")).toMatchObject({ attempts: 2 });
    expect(db.journal("start", "paused")).toEqual([]);
    expect(db.journal("start", "metered")).toHaveLength(2);
    await utils.resume({ queue: "paused" });
    await db.seen("end", "paused");
    expect(await utils.deadLetters.requeue(ids.dead)).toBe(1);
    await db.seen("start", "dead", 2);
  });

  test("shares a database with today's nodes, during a deploy and after a rollback", async () => {
    const db = await releasedQueue();
    const old = await releasedUtils(db);
    let added = 0;
    const work = async (nodes) => {
      const from = db.journal().length;
      await old.addJob("plain", db.acting({ name: "by the released library" }));
      await db.add(
        times(200, (n) => ({
          task: "plain",
          sleepMs: 10,
          ...(n % 2 && { queue: "q", name: "q" }),
        })),
        times(20, () => ({ task: "capped", name: "capped", sleepMs: 10 })),
        times(20, () => ({ task: "paced", name: "paced" })),
      );
      added += 241;
      await db.drained();
      const pids = new Set(
        db
          .journal()
          .slice(from)
          .map(({ pid }) => pid),
      );
      expect(pids).toEqual(new Set(nodes.map(({ pid }) => pid)));
    };

    const before = await spawnReleased(db);
    const today = await spawnToday(db);
    await work([before, today]);
    await stop(before);
    await work([today]);
    const rolledBack = await spawnReleased(db);
    await work([today, rolledBack]);
    await stop(today);
    await work([rolledBack]);
    await stop(rolledBack);

    const ids = db.journal("start").map(({ id }) => id);
    expect([ids.length, new Set(ids).size]).toEqual([added, added]);
    const inQueue = db.journal("start", "q").map(({ id }) => Number(id));
    expect(inQueue).toEqual(inQueue.toSorted((a, b) => a - b));
    expect(peakConcurrency(db.journal(undefined, "q"))).toBe(1);
    expect(peakConcurrency(db.journal(undefined, "capped"))).toBe(2);
    expect(spansOver(10, db.journal("start", "paced"))[0]).toBeGreaterThanOrEqual(200);
  });

  test("recovers the jobs of a dead node of today's, and the other way round", async () => {
    const db = await releasedQueue();
    await db.add({ task: "plain", queue: "q", waitFor: "go" });
    let node = await spawnReleased(db);
    for (const [round, spawn] of [spawnToday, spawnReleased].entries()) {
      await db.seen("start", undefined, round + 1);
      node.signal("SIGKILL");
      node = await spawn(db);
    }
    await db.seen("start", undefined, 3);
    db.open("go");
    await db.drained();
    expect(db.journal("end")).toMatchObject([{ pid: node.pid }]);
  });
});
