import { join } from "node:path";

import { describe, expect, onTestFinished, test, vi } from "vitest";

import { tempFolder } from "../support/files.ts";
import { until } from "../support/wait.ts";
import { heldTask, inHours, LIBRARIES, recordingTask, setUp } from "./subjects.ts";

const taskList = { idle() {} };

describe.each(LIBRARIES)("$name", (subject) => {
  const { lib } = subject;

  describe("run, runOnce and runMigrations", () => {
    test("runMigrations installs the schema, and may be repeated", async () => {
      const t = await setUp(subject);
      const job = await t.add("kept");
      await lib.runMigrations(t.options);
      expect(await t.query("select max(id) from @schema.migrations")).toEqual([{ max: 20 }]);
      expect(await t.jobs()).toEqual([job]);
    });

    test("runOnce installs the schema", async () => {
      const t = await setUp(subject, { install: false });
      expect(await t.runOnce({ taskList })).toEqual([]);
    });

    test("runOnce runs its due jobs by priority, then by time, and leaves the rest", async () => {
      const t = await setUp(subject);
      const { task, payloads } = recordingTask();
      await t.add("task", "third", { runAt: inHours(-1) });
      await t.add("task", "second", { runAt: inHours(-2) });
      await t.add("task", "first", { priority: -1 });
      const left = [await t.add("task", {}, { runAt: inHours(1) }), await t.add("unknown")];
      expect(await t.runOnce({ taskList: { task }, concurrency: 1 })).toEqual(left);
      expect(payloads).toEqual(["first", "second", "third"]);
    });

    test("runOnce prefers the task list of its second argument", async () => {
      const t = await setUp(subject);
      const [option, override] = [vi.fn(), vi.fn()];
      await t.add("task");
      await t.runOnce({ taskList: { task: option } }, { task: override });
      expect(override).toHaveBeenCalledOnce();
      expect(option).not.toHaveBeenCalled();
    });

    test("run takes tasks and cron items as further arguments", async () => {
      const t = await setUp(subject, { install: false });
      const { task, payloads } = recordingTask();
      const items = lib.parseCronItems([{ task: "other", match: "0 0 1 1 *", identifier: "year" }]);
      const runner = await t.run({}, { task }, items);
      await runner.addJob("task", { n: 1 });
      await t.events.seen("job:complete");
      await t.events.seen("cron:started");
      expect(payloads).toEqual([{ n: 1 }]);
      expect(await t.query("select identifier from @schema._private_known_crontabs")).toEqual([
        { identifier: "year" },
      ]);
    });

    test("contradictory or unusable options are refused", async () => {
      const t = await setUp(subject);
      const missing = join(tempFolder(), "missing");
      const refused = (options, naming) => expect(t.run(options)).rejects.toThrow(naming);
      await refused({ taskList, taskDirectory: tempFolder() }, /taskDirectory/);
      await refused({ taskList, pgPool: t.ownPool() }, /pgPool/);
      await refused({ taskDirectory: missing }, missing);
      await refused({ taskList, crontab: "0 0 1 1 * idle", parsedCronItems: [] }, /crontab/);
      const unparsed = [{ task: "idle", match: "0 0 1 1 *" }];
      await refused({ taskList, parsedCronItems: unparsed }, /parsedCronItems/);
    });

    test("a crontab file need not exist", async () => {
      const t = await setUp(subject);
      const runner = await t.run({ taskList, crontabFile: join(tempFolder(), "missing") });
      await runner.stop();
    });

    test("a user's pool is used, and left open", async () => {
      const t = await setUp(subject, { install: false });
      const pgPool = t.ownPool();
      const options = { ...t.unconnected, pgPool, taskList };
      await lib.runMigrations(options);
      await lib.runOnce(options);
      const runner = await lib.run(options);
      await lib.addJobAdhoc({ schema: t.schema, pgPool }, "idle", {});
      await t.events.seen("job:complete");
      await runner.stop();
      expect(await t.settled()).toEqual([]);
      expect((await pgPool.query("select 1 as one")).rows).toEqual([{ one: 1 }]);
      await until(() => pgPool.idleCount === pgPool.totalCount, 5_000);
    });

    test("noPreparedStatements leaves none on the connection", async () => {
      const t = await setUp(subject);
      const client = await t.ownPool().connect();
      onTestFinished(() => client.release());
      await t.add("idle");
      await lib.runTaskListOnce({ ...t.unconnected, noPreparedStatements: true }, taskList, client);
      expect((await client.query("select name from pg_prepared_statements")).rows).toEqual([]);
      expect(await t.settled()).toEqual([]);
    });

    test.each([
      ["a list", ["slow"]],
      ["a function", () => ["slow"]],
      ["an async function", async () => ["slow"]],
    ])("forbiddenFlags as %s", async (_kind, forbiddenFlags) => {
      const t = await setUp(subject);
      await t.add("idle");
      await t.add("idle", {}, { flags: ["fast"] });
      const forbidden = await t.add("idle", {}, { flags: ["big", "slow"] });
      expect(await t.runOnce({ taskList, forbiddenFlags })).toEqual([forbidden]);
    });

    test("a forbiddenFlags function is asked again, and may answer null", async () => {
      const t = await setUp(subject);
      let flags = ["slow"];
      await t.add("idle", {}, { flags });
      await t.run({ taskList, pollInterval: 20, forbiddenFlags: () => flags });
      await t.events.seen("worker:getJob:empty");
      expect(t.events.names(/^job:/)).toEqual([]);
      flags = null;
      await t.events.seen("job:success");
    });

    test("useNodeTime adds and leases jobs by Node's clock", async () => {
      const t = await setUp(subject);
      const soon = await t.add("task", "due", { runAt: inHours(1) });
      const later = await t.add("task", "not due", { runAt: inHours(48) });
      const now = inHours(24);
      vi.useFakeTimers({ toFake: ["Date"], now });
      onTestFinished(() => void vi.useRealTimers());

      const utils = await t.utils({ useNodeTime: true });
      const one = await utils.addJob("other", {});
      const [many] = await utils.addJobs([{ identifier: "other", payload: {} }]);
      expect([one.run_at, many.run_at]).toEqual([now, now]);

      const ran = [];
      const task = (_payload, { job }) => void ran.push(job.id);
      await t.runOnce({ taskList: { task } });
      expect(ran).toEqual([]);
      const left = await t.runOnce({ taskList: { task }, useNodeTime: true });
      expect(ran).toEqual([soon.id]);
      expect(left.map((job) => job.id)).toEqual([later.id, one.id, many.id]);
    });
  });

  describe("the runner", () => {
    test("stop waits for a running job, takes no other, and resolves the promise", async () => {
      const t = await setUp(subject);
      const { task, started, finish } = heldTask();
      // With a pool of its own, graphile-worker can disconnect before it records the last result.
      const connection = { connectionString: undefined, pgPool: t.ownPool() };
      const runner = await t.run({ ...connection, taskList: { task }, concurrency: 1 });
      expect(runner.events).toBe(t.events);
      expect(await runner.addJob("task", { n: 1 }, { priority: 3 })).toMatchObject({
        task_identifier: "task",
        payload: { n: 1 },
        priority: 3,
      });
      const { abortSignal } = await started;

      const stopped = vi.fn();
      const stopping = runner.stop().then(stopped);
      await t.events.seen("pool:gracefulShutdown");
      const late = await t.add("task");
      expect(stopped).not.toHaveBeenCalled();
      expect(abortSignal.aborted).toBe(false);
      finish();
      await stopping;
      await expect(runner.promise).resolves.toBeUndefined();
      expect(await t.settled()).toEqual([late]);
    });

    test("a second stop, or a kill, stops nothing twice", async () => {
      const t = await setUp(subject);
      const runner = await t.run({ taskList });
      await runner.stop();
      // graphile-worker refuses it and Howdah does not: see docs/graphile-worker.md.
      await Promise.allSettled([runner.stop()]);
      await expect(runner.kill()).resolves.toBeUndefined();
      expect(t.events.payloads("stop")).toHaveLength(1);
    });

    test("kill does not wait for a running job", async () => {
      const t = await setUp(subject);
      const { task, started, finish } = heldTask();
      const runner = await t.run({ taskList: { task }, gracefulShutdownAbortTimeout: 10 });
      await runner.addJob("task", {});
      const { abortSignal } = await started;
      await runner.kill();
      await until(() => abortSignal.aborted, 5_000);
      finish();
      await expect(runner.promise).resolves.toBeUndefined();
    });

    test("disposal stops it", async () => {
      const t = await setUp(subject);
      const runner = await t.run({ taskList });
      await runner[Symbol.asyncDispose]();
      await runner.promise;
      expect(t.events.names(/^(stop|pool:release)$/)).toEqual(["stop", "pool:release"]);
    });

    test("it has an emitter of its own when it is given none", async () => {
      const t = await setUp(subject);
      const runner = await t.run({ taskList, events: undefined });
      const succeeded = new Promise((resolve) => runner.events.once("job:success", resolve));
      const { id } = await runner.addJob("idle", {});
      expect((await succeeded).job.id).toBe(id);
      expect(await t.settled()).toEqual([]);
    });
  });

  describe("runTaskList", () => {
    function startPool(t, tasks, options = {}) {
      const pool = lib.runTaskList({ ...t.unconnected, ...options }, tasks, t.ownPool());
      pool.catch(() => {});
      onTestFinished(() => Promise.allSettled([pool.gracefulShutdown()]));
      return pool;
    }

    test("returns at once a pool that runs jobs until it is shut down", async () => {
      const t = await setUp(subject);
      const pool = startPool(t, taskList, { concurrency: 2 });
      expect(pool).toMatchObject({
        id: expect.any(String),
        promise: expect.any(Promise),
        abortSignal: expect.any(AbortSignal),
        abortPromise: expect.any(Promise),
      });
      await t.events.seen("pool:listen:success");
      await t.add("idle");
      const { job, worker } = await t.events.seen("job:complete");
      expect(job.locked_by).toBe(pool.id);
      expect(worker.workerPool === pool).toBe(true);

      const ended = vi.fn();
      const ending = pool.finally(ended);
      expect(ended).not.toHaveBeenCalled();
      await pool.gracefulShutdown("deploying");
      await Promise.all([pool, pool.promise, ending]);
      expect(ended).toHaveBeenCalledOnce();
      expect((await t.events.seen("pool:gracefulShutdown")).message).toBe("deploying");
      expect(t.events.names(/^(cron:|stop$)/)).toEqual([]);
      expect(await t.settled()).toEqual([]);
    });

    test("release shuts it down, and further shutdowns do nothing", async () => {
      const t = await setUp(subject);
      const pool = startPool(t, taskList);
      await t.events.seen("pool:listen:success");
      await pool.release();
      await pool;
      await pool.gracefulShutdown();
      expect(await pool.forcefulShutdown("late")).toEqual({ forceFailedJobs: [] });
      expect(t.events.payloads("pool:release")).toHaveLength(1);
    });

    test("nudge finds a job of which nothing gave notice", async () => {
      const t = await setUp(subject);
      await t.add("idle", {}, { runAt: inHours(1) });
      const pool = startPool(t, taskList, { pollInterval: 60_000 });
      await t.events.seen("pool:listen:success");
      await t.events.seen("worker:getJob:empty");
      await t.query("update @schema._private_jobs set run_at = now()");
      pool.nudge(1);
      await t.events.seen("job:success");
    });

    test("forcefulShutdown unlocks the running jobs and returns them", async () => {
      const t = await setUp(subject);
      const { task, started, finish } = heldTask();
      const { id } = await t.add("task");
      const pool = startPool(t, { task });
      await started;
      const { forceFailedJobs } = await pool.forcefulShutdown("no time left");
      expect(forceFailedJobs).toMatchObject([{ id, task_identifier: "task" }]);
      expect(await t.settled()).toMatchObject([{ id }]);
      expect(t.events.names(/^pool:forceful/)[0]).toBe("pool:forcefulShutdown");
      expect((await t.events.seen("pool:forcefulShutdown")).message).toBe("no time left");
      finish();
    });

    test("its abortSignal fires when a shutdown takes too long", async () => {
      const t = await setUp(subject);
      const { task, started, finish } = heldTask();
      await t.add("task");
      const pool = startPool(t, { task }, { gracefulShutdownAbortTimeout: 10 });
      await started;
      const stopping = pool.gracefulShutdown();
      await expect(pool.abortPromise).rejects.toThrow();
      expect(pool.abortSignal.aborted).toBe(true);
      finish();
      await stopping;
    });
  });

  describe("runTaskListOnce", () => {
    async function connect(t) {
      const client = await t.ownPool().connect();
      onTestFinished(() => client.release());
      return client;
    }

    test("runs the due jobs on one client, which it lends to tasks", async () => {
      const t = await setUp(subject);
      const client = await connect(t);
      const lent = [];
      const tasks = {
        borrow: (_payload, helpers) => helpers.withPgClient(async (c) => void lent.push(c)),
        fail: () => Promise.reject(new Error("no")),
      };
      await t.add("borrow");
      await t.add("fail");
      const pool = lib.runTaskListOnce(t.unconnected, tasks, client);
      expect(pool.worker.workerId).toEqual(expect.any(String));
      await pool;
      expect(lent.map((c) => c === client)).toEqual([true]);
      expect(await t.settled()).toMatchObject([{ attempts: 1, last_error: "no" }]);
      expect(await t.connections()).toHaveLength(1);
    });

    test("stays inside the client's transaction", async () => {
      const t = await setUp(subject);
      const client = await connect(t);
      const committed = await t.add("second", "committed");
      const { task, payloads } = recordingTask();
      const tasks = {
        first: async (_payload, helpers) => void (await helpers.addJob("second", "chained")),
        second: task,
      };

      await client.query("begin");
      await client.query(`select ${t.quoted}.add_job('first')`);
      await lib.runTaskListOnce(t.unconnected, tasks, client);
      expect(payloads).toContain("chained");
      await client.query("rollback");
      expect(await t.jobs()).toEqual([committed]);
    });
  });

  describe("presets", () => {
    test("the worker section and `extends` supply what the options leave out", async () => {
      const t = await setUp(subject);
      const { events, logger, connectionString, schema } = t;
      const source = "module.exports = (payload, { logger }) => logger.info('ran');";
      const taskDirectory = tempFolder({ "task.cjs": source });
      const batching = {
        localQueue: { size: -1 },
        completeJobBatchDelay: -1,
        failJobBatchDelay: -1,
        getQueueNameBatchDelay: 5,
      };
      const base = { worker: { connectionString, schema: "overridden", taskDirectory } };
      const preset = { extends: [base], worker: { schema, events, logger, ...batching } };
      await t.add("task");
      await lib.runOnce({ preset, noHandleSignals: true });
      expect(await t.settled()).toEqual([]);
      expect(events.payloads("job:success")).toHaveLength(1);
      expect(t.logs.map((log) => log.message)).toContain("ran");
    });

    test("an option beats the preset", async () => {
      const t = await setUp(subject);
      const worker = {
        schema: "overridden",
        concurrentJobs: 5,
        pollInterval: 1234,
        taskDirectory: join(tempFolder(), "missing"),
      };
      await t.run({ taskList, concurrency: 2, preset: { worker } });
      const { ctx } = await t.events.seen("pool:create");
      expect(ctx.resolvedPreset.worker).toMatchObject({
        schema: t.schema,
        concurrentJobs: 2,
        pollInterval: 1234,
      });
    });

    test("a user's pool beats the preset's connection string", async () => {
      const t = await setUp(subject);
      const pgPool = t.ownPool();
      const absent = Object.assign(new URL(t.connectionString), { pathname: "absent" });
      const preset = { worker: { connectionString: absent.href } };
      const acquired = [];
      pgPool.on("acquire", (client) => acquired.push(client));
      const task = (_payload, helpers) =>
        helpers.withPgClient(async (client) => void expect(acquired).toContain(client));
      await t.add("task");
      await lib.runOnce({ ...t.unconnected, pgPool, preset, taskList: { task } });
      expect(await t.settled()).toEqual([]);
    });
  });
});
