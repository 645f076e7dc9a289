import fc from "fast-check";
import { describe, expect, test } from "vitest";

import { delayOn, parseCurve } from "../../src/tasks/backoff.ts";
import { definedTasks, utilsFor } from "../support/application.ts";
import { MODES, startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const HOUR = 3_600;

describe("a backoff rule", () => {
  test.each([
    [{ type: "fixed", delay: "400ms" }, [400, 400, 400, 400]],
    [{ type: "linear", delay: "1s", max: "3s" }, [1000, 2000, 3000, 3000]],
    [{ type: "exponential", delay: "1s", max: "5s" }, [1000, 2000, 4000, 5000]],
    [{ type: "exponential", delay: 10, factor: 3 }, [10, 30, 90, 270]],
    ["fast", [100, 200, 400, 800]],
    ["aggressive", [1000, 1500, 2250, 3375]],
    ["conservative", [60_000, 180_000, 540_000, 1_620_000]],
  ])("%j waits %j", (rule, delays) => {
    expect([1, 2, 3, 4].map((attempts) => delayOn(parseCurve(rule), attempts, 0))).toEqual(delays);
  });

  test("stays within its jitter and its cap, however many attempts there were", () => {
    const share = fc.double({ min: 0, max: 1, noNaN: true });
    const rules = fc.record({
      type: fc.constantFrom("fixed", "linear", "exponential"),
      delay: fc.nat(1e7),
      max: fc.nat(1e9),
      jitter: share,
    });
    fc.assert(
      fc.property(rules, fc.integer({ min: 1, max: 32_767 }), share, (rule, attempts, random) => {
        const full = delayOn(parseCurve(rule), attempts, 0);
        const delay = delayOn(parseCurve(rule), attempts, random);
        expect(full).toBeLessThanOrEqual(rule.max);
        expect(delay).toBeLessThanOrEqual(full);
        expect(delay).toBeGreaterThanOrEqual(full * (1 - rule.jitter));
      }),
    );
  });
});

describe.each(MODES)("$mode", ({ threads }) => {
  async function nodeWith(tasks) {
    const db = await testQueue();
    await startNode(db, { threads, concurrency: 4, taskDirectory: definedTasks(tasks) });
    return { db, utils: await utilsFor(db) };
  }

  /** The job once it has been put off, with its wait to the nearest hour. */
  const putOff = (db, { id }) =>
    until(async () => {
      const [job] = await db.query(
        `select attempts, last_error, round(date_part('epoch', run_at - now()) / ${HOUR}) as hours
         from @schema._private_jobs where id = $1 and run_at > now() and locked_at is null`,
        [id],
      );
      return job;
    });

  test("a short delay is kept, without waiting for a poll", async () => {
    const { db } = await nodeWith({ flaky: { backoff: { type: "linear", delay: "100ms" } } });
    await db.add({ task: "flaky", fault: "throw", faultyAttempts: 2 });
    await db.drained();
    const [first, second, third] = db.journal("start").map((entry) => entry.at);
    expect(second - first).toBeGreaterThan(99);
    expect(third - second).toBeGreaterThan(199);
  });

  test("the job's rule beats the task's, which may be a function of the error", async () => {
    const { db, utils } = await nodeWith({
      flaky: "backoff: (attempts, error) => `${attempts + error.message.length}h`",
    });
    const payload = db.acting({ fault: "throw" });
    const byTask = await utils.addJob("flaky", payload);
    const byJob = await utils.addJob("flaky", payload, { backoff: { type: "fixed", delay: "3h" } });
    expect(await putOff(db, byTask)).toMatchObject({ hours: 1 + "thrown on purpose".length });
    expect(await putOff(db, byJob)).toMatchObject({ hours: 3 });
  });

  test("a handler can fail for good, name the next try, or snooze for free", async () => {
    const { db, utils } = await nodeWith({
      hopeless: `run() { throw new NonRetryableError("no such user"); }`,
      later: `run() { throw new RetryError("busy", { at: new Date(Date.now() + 72e5) }); }`,
      sleepy: `maxAttempts: 1, async run() { throw new SnoozeError("5h"); }`,
    });
    const [hopeless, later, sleepy] = await utils.addJobs(
      ["hopeless", "later", "sleepy"].map((identifier) => ({ identifier, payload: {} })),
    );
    expect(await putOff(db, hopeless)).toMatchObject({ attempts: 25, last_error: "no such user" });
    expect(await putOff(db, later)).toEqual({ attempts: 1, last_error: "busy", hours: 2 });
    expect(await putOff(db, sleepy)).toEqual({ attempts: 0, last_error: null, hours: 5 });
  });

  test("a snoozed job wakes by itself", async () => {
    const { db } = await nodeWith({
      sleepy: `async run(payload, helpers) {
        await act(payload, helpers);
        if (helpers.job.run_at <= helpers.job.created_at) throw new SnoozeError("50ms");
      }`,
    });
    await db.add({ task: "sleepy" });
    await db.drained();
    expect(db.journal("start").map((entry) => entry.attempts)).toEqual([1, 1]);
  });
});
