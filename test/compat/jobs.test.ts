import { describe, expect, test } from "vitest";

import { FILE_RUNNERS, setUp } from "./subjects.ts";

/** The files of a task folder whose one task, `task`, is this function. It can close over nothing. */
const asFile = (handler) => ({ "task.cjs": `module.exports = ${handler};` });

describe.each(FILE_RUNNERS)("$name", (subject) => {
  test("a job has its row, a scoped logger and the database helpers", async () => {
    const t = await setUp(subject);
    async function task(payload, helpers) {
      const { job } = helpers;
      if (!payload.report)
        return helpers.logger.info("queue", { is: await helpers.getQueueName() });
      helpers.logger.warn("report", {
        job,
        payload,
        aborted: helpers.abortSignal.aborted,
        queried: (await helpers.query("select $1::integer as n", [1])).rows,
        lent: (await helpers.withPgClient((client) => client.query("select 2 as n"))).rows,
        added: await helpers.addJob("later", { n: 3 }, { priority: 3 }),
        addedMany: await helpers.addJobs([{ identifier: "later", payload: { n: 4 } }]),
        queues: [
          await helpers.getQueueName(),
          await helpers.getQueueName(job.job_queue_id),
          await helpers.getQueueName(null),
          await helpers.getQueueName(999).catch(() => "rejected"),
        ],
      });
    }
    const row = await t.add(
      "task",
      { report: true },
      { queueName: "q", jobKey: "k", flags: ["f"] },
    );
    await t.add("task");
    const left = await t.runOnce(t.taskFiles(asFile(task)));

    const logged = (message) => t.logs.find((log) => log.message === message);
    expect(left.map((job) => job.payload)).toEqual([{ n: 3 }, { n: 4 }]);
    expect(logged("queue").meta).toEqual({ is: null });
    expect(logged("report")).toMatchObject({
      level: "warning",
      scope: { label: "job", taskIdentifier: "task", jobId: row.id, workerId: expect.any(String) },
    });
    expect(logged("report").meta).toMatchObject({
      job: {
        ...row,
        task_identifier: "task",
        attempts: 1,
        is_available: false,
        locked_at: expect.any(Date),
        locked_by: expect.any(String),
      },
      payload: { report: true },
      aborted: false,
      queried: [{ n: 1 }],
      lent: [{ n: 2 }],
      added: { ...left[0], task_identifier: "later" },
      addedMany: [{ ...left[1], task_identifier: "later" }],
      queues: ["q", "q", null, "rejected"],
    });
  });

  test("whatever a task throws, its job is put off with a last_error", async () => {
    const t = await setUp(subject);
    function task({ index }) {
      const withMessages = [new Error("plain"), new TypeError(""), { message: "object" }];
      const without = ["text", "", null, undefined, 0, {}, Object.create(null), Symbol("odd")];
      throw [...withMessages, { message: 5 }, ...without][index];
    }
    const added = [];
    for (let index = 0; index < 12; index++) added.push(await t.add("task", { index }));
    const jobs = await t.runOnce(t.taskFiles(asFile(task)));

    expect(jobs.map((job) => job.last_error)).toEqual([
      ...["plain", "TypeError", "object", "5"],
      ...Array(8).fill(expect.stringMatching(/\S/)),
    ]);
    for (const [index, job] of jobs.entries()) {
      expect(job.attempts).toBe(1);
      expect(job.run_at - added[index].run_at).toBeGreaterThan(2_700);
    }
  });

  test("a batch job is retried with the entries that failed", async () => {
    const t = await setUp(subject);
    function task(entries, { job }) {
      if (job.key === "throws") throw new Error("all of it");
      const results = entries.map(async (entry) => {
        if (entry === "error") throw new Error("an error");
        if (entry === "text") throw "some text";
      });
      for (const result of results) result.catch(() => {});
      if (job.key === "short") return results.slice(1);
      return job.key === "long" ? [...results, null] : results;
    }
    await t.add("task", ["ok", "error", "ok", "text"], { jobKey: "partial" });
    await t.add("task", ["ok", "ok"], { jobKey: "throws" });
    await t.add("task", ["ok", "ok"], { jobKey: "fine" });
    await t.add("task", [], { jobKey: "empty" });
    await t.add("task", ["ok", "error"], { jobKey: "short" });
    await t.add("task", ["ok", "error"], { jobKey: "long" });

    const last_error = "Batch failures:\nan error\nsome text";
    expect(await t.runOnce(t.taskFiles(asFile(task)))).toMatchObject([
      { key: "partial", payload: ["error", "text"], attempts: 1, last_error },
      { key: "throws", payload: ["ok", "ok"], last_error: "all of it" },
    ]);
    const failure = t.events.payloads("job:error").find(({ job }) => job.key === "partial");
    expect(failure.error.message).toBe(last_error);
    expect(failure.batchJobErrors).toEqual([new Error("an error"), "some text"]);
  });

  test("each job's events come in order, with the job, its worker and its error", async () => {
    const t = await setUp(subject);
    function task({ fail }) {
      if (fail) throw Object.assign(new RangeError("out of range"), { code: "E_RANGE" });
      return "any result";
    }
    const succeeding = await t.add("task");
    const retried = await t.add("task", { fail: true });
    const exhausted = await t.add("task", { fail: true }, { maxAttempts: 1 });
    const active = [];
    t.events.on("job:start", ({ worker, job }) =>
      active.push(worker.getActiveJob()?.id === job.id),
    );
    await t.runOnce(t.taskFiles(asFile(task)));

    const eventsOf = ({ id }) => t.events.emitted.filter(({ payload }) => payload?.job?.id === id);
    const namesOf = (job) => eventsOf(job).map(({ name }) => name.replace("job:", ""));
    expect(namesOf(succeeding)).toEqual(["start", "success", "complete"]);
    expect(namesOf(retried)).toEqual(["start", "error", "complete"]);
    expect(namesOf(exhausted)).toEqual(["start", "error", "failed", "complete"]);
    expect(active).toEqual([true, true, true]);

    expect(eventsOf(succeeding).at(-1).payload.error).toBeNull();
    for (const { payload } of eventsOf(exhausted)) {
      expect(payload.job).toMatchObject({ task_identifier: "task", attempts: 1 });
      expect(payload.worker.workerId).toEqual(expect.any(String));
      expect(payload.ctx.workerSchema).toBe(t.schema);
    }
    for (const { payload } of eventsOf(exhausted).slice(1)) {
      expect(payload.error).toBeInstanceOf(RangeError);
      expect(payload.error).toMatchObject({ message: "out of range", code: "E_RANGE" });
    }
  });

  test("a shutdown that takes too long aborts the job, and waits for it", async () => {
    const t = await setUp(subject);
    async function task(_payload, { abortPromise, abortSignal, logger }) {
      const reason = await abortPromise.catch((error) => error);
      const { aborted } = abortSignal;
      logger.info("ended", { aborted, name: reason?.name, same: reason === abortSignal.reason });
    }
    const runner = await t.run({ ...t.taskFiles(asFile(task)), gracefulShutdownAbortTimeout: 20 });
    await runner.addJob("task", {});
    await t.events.seen("job:start");
    await runner.stop();
    expect(t.logs.find((log) => log.message === "ended")?.meta).toEqual({
      aborted: true,
      name: "AbortError",
      same: true,
    });
    expect(t.events.names(/^job:/)).toEqual(["job:start", "job:success", "job:complete"]);
  });

  test("an executable gets the job on stdin and in variables, and exits 0 to succeed", async () => {
    const t = await setUp(subject);
    const files = t.taskFiles({
      "tools/report.sh": `#!/bin/sh
        printf 'stdin=%s\\narguments=%s\\nfolder=%s\\n' "$(cat)" $# "$(pwd -P)"
        env | grep ^GRAPHILE_WORKER_
        echo "complaint" >&2`,
      exits: "#!/bin/sh\ncat > /dev/null\nexit 3",
      killed: "#!/bin/sh\ncat > /dev/null\nkill -9 $$",
    });
    const spec = { jobKey: "k", priority: -4, maxAttempts: 6 };
    const job = await t.add("tools/report", { text: "é" }, spec);
    const failing = [await t.add("exits"), await t.add("killed")];

    expect(await t.runOnce(files)).toMatchObject(
      failing.map(({ id }) => ({ id, attempts: 1, last_error: expect.any(String) })),
    );
    const lines = (level) =>
      t.logs
        .filter((log) => log.scope.jobId === job.id && log.level === level)
        .flatMap((log) => log.message.split("\n"));
    expect(lines("error")).toContain("complaint");
    expect(lines("info")).toEqual(
      expect.arrayContaining([
        'stdin={"payload":{"text":"é"}}',
        "arguments=0",
        `folder=${process.cwd()}`,
        "GRAPHILE_WORKER_PAYLOAD_FORMAT=json",
        "GRAPHILE_WORKER_TASK_IDENTIFIER=tools/report",
        `GRAPHILE_WORKER_JOB_ID=${job.id}`,
        "GRAPHILE_WORKER_JOB_KEY=k",
        "GRAPHILE_WORKER_JOB_ATTEMPTS=1",
        "GRAPHILE_WORKER_JOB_MAX_ATTEMPTS=6",
        "GRAPHILE_WORKER_JOB_PRIORITY=-4",
        `GRAPHILE_WORKER_JOB_RUN_AT=${job.run_at.toISOString()}`,
      ]),
    );
  });
});
