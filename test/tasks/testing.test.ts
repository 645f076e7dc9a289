import { defineTask, NonRetryableError, SnoozeError } from "howdah";
import {
  assertJobAdded,
  assertNoJobAdded,
  drainQueue,
  getQueuedJobs,
  runHandler,
} from "howdah/testing";
import { describe, expect, test } from "vitest";
import { z } from "zod";

import { definedTasks } from "../support/application.ts";
import { MODES, recordingLogger } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";

const mail = defineTask("mail", { input: z.object({ to: z.email() }), priority: "high", run() {} });
const signUp = defineTask("sign_up", {
  input: z.object({ email: z.string() }),
  async run({ email }, { addJob, progress, logger, job, context }) {
    await progress("halfway");
    logger.warn(`attempt ${job.attempts}`);
    await addJob(mail, { to: email, body: { lang: "en", text: "Hi" } }, { queueName: "q" });
    return context.plan;
  },
});

describe("runHandler", () => {
  test("tells what the handler returned, added, reported and logged", async () => {
    const standIns = { job: { attempts: 3 }, context: { plan: "free" } };
    expect(await runHandler(signUp, { email: "a@example.com" }, standIns)).toMatchObject({
      result: "free",
      progress: ["halfway"],
      logs: [{ level: "warning", message: "attempt 3" }],
      addedJobs: [{ task: "mail", queueName: "q", priority: -5, maxAttempts: 25 }],
    });
  });

  test("checks payloads as a node would, and hands them over as JSON", async () => {
    await expect(runHandler(signUp, {})).rejects.toThrow(NonRetryableError);
    await expect(runHandler(signUp, { email: "nobody" })).rejects.toThrow(/"mail": to:/);
    const { result } = await runHandler(({ at }) => at, { at: new Date(0) });
    expect(result).toBe("1970-01-01T00:00:00.000Z");
  });

  test("fails with a batch's entry, or on the abort signal", async () => {
    const batch = (entries) => entries.map((ok) => ok || Promise.reject(new Error("bad entry")));
    await expect(runHandler(batch, [true, false])).rejects.toThrow("bad entry");
    const abortSignal = AbortSignal.abort(new Error("stop"));
    const waiting = runHandler((_, { abortPromise }) => abortPromise, {}, { abortSignal });
    await expect(waiting).rejects.toThrow("stop");
  });

  test("has no database but the one that it is lent", async () => {
    const task = async (_, { query }) => (await query("select $1::int as n", [7])).rows;
    await expect(runHandler(task, {})).rejects.toThrow(/stand-in for withPgClient/);
    const { pool } = await testQueue();
    const { result } = await runHandler(task, {}, { withPgClient: (work) => work(pool) });
    expect(result).toEqual([{ n: 7 }]);
  });
});

test("the assertions compare what is given, and show what there was", async () => {
  const { addedJobs } = await runHandler(signUp, { email: "a@example.com" });
  expect(assertJobAdded(addedJobs, mail, { payload: { body: { lang: "en" } } })).toBe(addedJobs[0]);
  assertNoJobAdded(addedJobs, "mail", { queueName: null });
  expect(() => assertJobAdded(addedJobs, "mail", { payload: { to: "b@example.com" } })).toThrow(
    /No job matches.*b@example.com.*Found.*a@example.com/s,
  );
  expect(() => assertNoJobAdded(addedJobs, mail)).toThrow(/No job should match/);
});

describe.each(MODES)("drainQueue, $mode", ({ threads }) => {
  test("runs what is due, and on request what is not", async () => {
    const db = await testQueue();
    const taskDirectory = definedTasks({ work: { backoff: "conservative" } });
    const options = { ...db.options, threads, taskDirectory, logger: recordingLogger().logger };
    await db.add(
      { task: "work", name: "fine" },
      { task: "work", name: "flaky", fault: "throw", faultyAttempts: 2 },
      { task: "other", runAt: new Date("2100-01-01") },
    );
    expect(await drainQueue(options)).toMatchObject({
      succeeded: [{ payload: { name: "fine" } }],
      failed: [{ error: { message: "thrown on purpose" }, willRetry: true }],
    });
    assertJobAdded(await getQueuedJobs(db.options), "work", { payload: { name: "flaky" } });

    expect(await drainQueue({ ...options, includeScheduled: true })).toMatchObject({
      succeeded: [{ attempts: 3 }],
      failed: [{ job: { attempts: 2 } }],
    });
    expect(await getQueuedJobs(db.options)).toMatchObject([{ task: "other", state: "scheduled" }]);
  });
});

test("drainQueue gives up on a job that never ends", async () => {
  const db = await testQueue();
  await db.add({ task: "sleepy" });
  const taskList = { sleepy: () => Promise.reject(new SnoozeError("1h")) };
  const options = { ...db.options, taskList, logger: recordingLogger().logger };
  await expect(drainQueue({ ...options, includeScheduled: true, maxRounds: 2 })).rejects.toThrow(
    /for ever/,
  );
});
