import { format } from "node:util";

import { describe, expect, onTestFinished, test, vi } from "vitest";

import { heldTask, inHours, LIBRARIES, setUp } from "./subjects.ts";

describe.each(LIBRARIES)("$name", (subject) => {
  const { lib } = subject;

  async function setUpUtils() {
    const t = await setUp(subject);
    return { ...t, utils: await t.utils() };
  }

  describe("adding jobs", () => {
    test("addJob returns the row, with defaults or as specified", async () => {
      const { utils, jobs } = await setUpUtils();
      const plain = await utils.addJob("plain");
      expect(plain).toEqual({ ...(await jobs())[0], task_identifier: "plain" });
      expect(plain).toMatchObject({
        id: expect.any(String),
        priority: 0,
        max_attempts: 25,
        flags: null,
      });
      expect(plain.payload).toEqual({});

      const runAt = inHours(1);
      const spec = {
        queueName: "q",
        runAt,
        priority: 2,
        maxAttempts: 3,
        jobKey: "k",
        flags: ["f"],
      };
      expect(await utils.addJob("full", { n: 1 }, spec)).toMatchObject({
        payload: { n: 1 },
        job_queue_id: expect.any(Number),
        run_at: runAt,
        priority: 2,
        max_attempts: 3,
        key: "k",
        flags: { f: true },
      });

      const stored = async (payload) => (await utils.addJob("task", payload)).payload;
      expect(await stored(null)).toEqual({});
      for (const payload of ["text", 0, false, [1]]) expect(await stored(payload)).toEqual(payload);
    });

    test("addJobs adds many, and can keep the time of those that it replaces", async () => {
      const { utils } = await setUpUtils();
      const [early, late] = [inHours(1), inHours(2)];
      const keyed = { identifier: "b", payload: {}, jobKey: "k" };
      expect(await utils.addJobs([])).toEqual([]);
      expect(
        await utils.addJobs([
          { identifier: "a", payload: [1], priority: 4, flags: ["f"] },
          { ...keyed, runAt: early, maxAttempts: 2 },
        ]),
      ).toMatchObject([
        { task_identifier: "a", payload: [1], priority: 4, flags: { f: true } },
        { task_identifier: "b", key: "k", run_at: early, max_attempts: 2 },
      ]);
      const again = [{ ...keyed, runAt: late }];
      expect(await utils.addJobs(again, true)).toMatchObject([{ run_at: early, revision: 1 }]);
      expect(await utils.addJobs(again)).toMatchObject([{ run_at: late, revision: 2 }]);
    });

    test.each(["addJobAdhoc", "quickAddJob"])("%s adds one and disconnects", async (name) => {
      const t = await setUp(subject, { install: false });
      const { connectionString, schema } = t;
      const job = await lib[name]({ connectionString, schema }, "task", { n: 1 }, { priority: 7 });
      expect(job).toMatchObject({ task_identifier: "task", payload: { n: 1 }, priority: 7 });
      expect(await t.jobs()).toMatchObject([{ id: job.id }]);
    });

    test("the database's refusal reaches the caller with its code", async () => {
      const { utils } = await setUpUtils();
      const adding = utils.addJob("task", {}, { jobKey: "k", jobKeyMode: "nonsense" });
      await expect(adding).rejects.toMatchObject({ code: "GWBKM" });
    });
  });

  describe("job keys", () => {
    const [early, late] = [inHours(1), inHours(2)];

    test.each([
      [undefined, { payload: "new", run_at: late }],
      ["replace", { payload: "new", run_at: late }],
      ["preserve_run_at", { payload: "new", run_at: early }],
      ["unsafe_dedupe", { payload: "old", run_at: early }],
    ])("mode %s on a waiting job", async (jobKeyMode, expected) => {
      const { utils, jobs } = await setUpUtils();
      const { id } = await utils.addJob("task", "old", { jobKey: "k", runAt: early });
      await utils.addJob("task", "new", { jobKey: "k", runAt: late, jobKeyMode });
      expect(await jobs()).toMatchObject([{ id, revision: 1, ...expected }]);
    });

    test.each([
      ["replace", ["new"]],
      ["preserve_run_at", ["new"]],
      ["unsafe_dedupe", []],
    ])("mode %s on a running job", async (jobKeyMode, remaining) => {
      const t = await setUp(subject);
      const { task, started, finish } = heldTask();
      const runner = await t.run({ taskList: { task } });
      await runner.addJob("task", "old", { jobKey: "k" });
      await started;
      await runner.addJob("task", "new", { jobKey: "k", runAt: late, jobKeyMode });
      finish();
      await t.events.seen("job:complete");
      expect((await t.settled()).map((job) => job.payload)).toEqual(remaining);
    });

    test("a job replaced while it runs is not retried", async () => {
      const t = await setUp(subject);
      async function task(_payload, helpers) {
        await helpers.addJob("task", "new", { jobKey: "k", runAt: late });
        throw new Error("too late");
      }
      await t.add("task", "old", { jobKey: "k" });
      expect(await t.runOnce({ taskList: { task } })).toMatchObject([
        { payload: "old", key: null, attempts: 25, last_error: "too late" },
        { payload: "new", key: "k", attempts: 0 },
      ]);
    });

    test("array payloads are joined", async () => {
      const { utils } = await setUpUtils();
      await utils.addJob("task", [1], { jobKey: "k" });
      expect((await utils.addJob("task", [2, 3], { jobKey: "k" })).payload).toEqual([1, 2, 3]);
    });
  });

  describe("administration", () => {
    async function setUpJobs() {
      const t = await setUpUtils();
      const [a, b] = [await t.add("task"), await t.add("task")];
      const locked = await t.add("task", {}, { queueName: "q" });
      const lock = "set locked_at = now(), locked_by = 'elsewhere'";
      await t.query(`update @schema._private_jobs ${lock} where id = $1`, [locked.id]);
      await t.query(`update @schema._private_job_queues ${lock}`);
      return { ...t, a: a.id, b: b.id, locked: locked.id };
    }

    test("completeJobs deletes those that are not locked", async () => {
      const { utils, jobs, a, b, locked } = await setUpJobs();
      expect(await utils.completeJobs([a, locked, "0"])).toMatchObject([{ id: a }]);
      expect(await jobs()).toMatchObject([{ id: b }, { id: locked }]);
      expect(await utils.completeJobs([])).toEqual([]);
    });

    test("permanentlyFailJobs uses up their attempts", async () => {
      const { utils, a, b, locked } = await setUpJobs();
      expect(await utils.permanentlyFailJobs([a, locked], "obsolete")).toMatchObject([
        { id: a, attempts: 25, last_error: "obsolete" },
      ]);
      expect(await utils.permanentlyFailJobs([b])).toMatchObject([
        { last_error: "Manually marked as failed" },
      ]);
    });

    test("rescheduleJobs changes only what it is given", async () => {
      const { utils, a, locked } = await setUpJobs();
      const runAt = inHours(1);
      const changes = { runAt, priority: 5, attempts: 2, maxAttempts: 9 };
      const row = { id: a, run_at: runAt, priority: 5, attempts: 2, max_attempts: 9 };
      expect(await utils.rescheduleJobs([a, locked], changes)).toMatchObject([row]);
      expect(await utils.rescheduleJobs([a], { priority: -1 })).toMatchObject([
        { ...row, priority: -1 },
      ]);
      expect(await utils.rescheduleJobs([a], { runAt: "2040-01-01T00:00:00Z" })).toMatchObject([
        { run_at: new Date("2040-01-01T00:00:00Z") },
      ]);
    });

    test("forceUnlockWorkers frees the jobs and queues of those named", async () => {
      const { utils, query } = await setUpJobs();
      const locks = () =>
        query(`select from @schema._private_jobs where locked_by is not null union all
               select from @schema._private_job_queues where locked_by is not null`);
      await utils.forceUnlockWorkers(["another"]);
      expect(await locks()).toHaveLength(2);
      expect(await utils.forceUnlockWorkers(["elsewhere"])).toBeUndefined();
      expect(await locks()).toHaveLength(0);
    });

    test("the schema is installed at once, and migrate, withPgClient and logger work", async () => {
      const { logs, ...t } = await setUp(subject, { install: false });
      const utils = await t.utils();
      expect(await t.jobs()).toEqual([]);
      await utils.migrate();
      const { rows } = await utils.withPgClient((client) => client.query("select 1 as one"));
      expect(rows).toEqual([{ one: 1 }]);
      utils.logger.info("mine");
      expect(logs.at(-1)).toMatchObject({ level: "info", message: "mine" });
    });

    const everything = ["dead", "gone", "last", "live"];
    const withJobs = ["dead", "last", "live"];
    const untouched = { jobs: withJobs, tasks: everything, queues: everything };
    const survivors = ["last", "live"];

    test.each([
      [{}, { tasks: withJobs, queues: withJobs }],
      [{ tasks: [] }, {}],
      [{ tasks: ["GC_TASK_IDENTIFIERS"] }, { tasks: withJobs }],
      [{ tasks: ["GC_TASK_IDENTIFIERS"], taskIdentifiersToKeep: ["gone"] }, {}],
      [{ tasks: ["GC_JOB_QUEUES"] }, { queues: withJobs }],
      [{ tasks: ["DELETE_PERMAFAILED_JOBS"] }, { jobs: survivors }],
      [
        { tasks: ["GC_JOB_QUEUES", "GC_TASK_IDENTIFIERS", "DELETE_PERMAFAILED_JOBS"] },
        { jobs: survivors, tasks: survivors, queues: survivors },
      ],
    ])("cleanup(%j)", async (options, changes) => {
      const { utils, query, add } = await setUpUtils();
      for (const name of everything) await add(name, {}, { queueName: name, jobKey: name });
      await query(`
        delete from @schema._private_jobs where key = 'gone';
        update @schema._private_jobs set attempts = max_attempts where key in ('dead', 'last');
        update @schema._private_jobs set locked_at = now(), locked_by = 'w' where key = 'last'`);

      await utils.cleanup(options);
      const [left] = await query(`select
        array(select key from @schema._private_jobs order by 1) as jobs,
        array(select identifier from @schema._private_tasks order by 1) as tasks,
        array(select queue_name from @schema._private_job_queues order by 1) as queues`);
      expect(left).toEqual({ ...untouched, ...changes });
    });
  });

  describe("logging", () => {
    test("a Logger passes its scope, level, message and metadata to the factory", () => {
      const lines = [];
      const factory = (scope) => (level, message, meta) =>
        lines.push([scope, level, message, meta]);
      const logger = new lib.Logger(factory, { label: "app" });
      logger.scope({ jobId: "1" }).warn("w", { n: 1 });
      logger.scope({ label: "other" }).error("e");
      logger.info("i");
      logger.debug("d");
      expect(lines).toEqual([
        [{ label: "app", jobId: "1" }, "warning", "w", { n: 1 }],
        [{ label: "other" }, "error", "e", {}],
        [{ label: "app" }, "info", "i", {}],
        [{ label: "app" }, "debug", "d", {}],
      ]);
    });

    test("consoleLogFactory prints all but debug messages", () => {
      const printed = [];
      onTestFinished(() => void vi.restoreAllMocks());
      for (const method of ["log", "debug", "info", "warn", "error"]) {
        vi.spyOn(console, method).mockImplementation((...args) => printed.push(format(...args)));
      }
      const logger = new lib.Logger(lib.consoleLogFactory);
      for (const level of ["debug", "info", "warn", "error"]) logger[level](`100%s ${level}`);
      expect(printed).toEqual(
        ["info", "warn", "error"].map((level) => expect.stringContaining(`100%s ${level}`)),
      );
    });
  });
});
