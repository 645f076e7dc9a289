import fc from "fast-check";
import { describe, expect, test } from "vitest";

import { allowedCpus } from "../../src/config/cpus.ts";
import { duration } from "../../src/config/values.ts";
import { ANSWER_MS, chooseExecutors, shareOf } from "../../src/coordinator/dispatch/placement.ts";
import { LeaseSizer, PREFETCH_MS } from "../../src/coordinator/lease/lease-sizer.ts";
import { timetableFor } from "../../src/coordinator/shutdown.ts";
import { backoffDelay } from "../../src/support/backoff.ts";
import { BEHIND, Claims } from "../../src/worker-thread/claims.ts";
import { MAX_BATCH_JOBS } from "../../src/worker-thread/protocol.ts";

const between = (min, max) => fc.double({ min, max, noNaN: true });
const NONE_HELD = { size: 0, bytes: 0 };
const IDLE = { freeSlots: 24, waiting: 0, ready: 0 };
const FULL = { freeSlots: 0, waiting: 0, ready: 0 };

/** A sizer whose 24 slots have been getting through jobs of this length for a second. */
function sizerAfter(jobMs, jobsAtOnce = 24) {
  const sizer = new LeaseSizer(24);
  sizer.batchEnded({
    started: 2_000,
    elapsedMs: 1,
    handoverMs: 0,
    allowedMs: 250,
    hasStalled: false,
  });
  sizer.observe(0, true);
  let now = 0;
  while (now < 1_000) {
    for (let n = 0; n < jobsAtOnce; n++) sizer.jobEnded(now, jobMs, false);
    sizer.observe((now += jobMs), true);
  }
  return { sizer, now, wanted: (load, at = now) => sizer.plan(load, NONE_HELD, at)?.wanted };
}

describe("the size of a lease", () => {
  test("is the free slots, for a node that has run nothing", () => {
    expect(new LeaseSizer(24).plan(IDLE, NONE_HELD, 0)).toMatchObject({ wanted: 24, maxRun: 1 });
  });

  test.each([
    [0.05, MAX_BATCH_JOBS],
    [20, 47],
    [5_000, undefined],
  ])("beyond the free slots follows the pace: for jobs of %d ms, %s", (jobMs, wanted) => {
    expect(sizerAfter(jobMs).wanted(FULL)).toBe(wanted);
  });

  test("does not shrink because a busy host is slow to hand jobs over", () => {
    const sizer = new LeaseSizer(24);
    for (let now = 0; now < 1_000; now += 100) {
      sizer.observe(now, true);
      for (let n = 0; n < 100; n++) sizer.jobEnded(now + 60 + n / 10, 0.1, false);
      sizer.batchEnded({
        started: 100,
        elapsedMs: 70,
        handoverMs: 60,
        allowedMs: 250,
        hasStalled: false,
      });
      sizer.observe(now + 99, false);
    }
    expect(sizer.plan(IDLE, NONE_HELD, 1_000).wanted).toBe(400);
  });

  test("has no prefetch once jobs have stopped ending, or the node has been idle", () => {
    const { sizer, now, wanted } = sizerAfter(1);
    expect(wanted(IDLE, now + 2_000)).toBe(24);
    sizer.observe(now + 2 * PREFETCH_MS, true);
    expect(wanted(FULL)).toBeUndefined();
  });

  test("shrinks to what started in time, and grows again", () => {
    const { sizer, wanted } = sizerAfter(5_000);
    sizer.batchEnded({
      started: 2,
      elapsedMs: 250,
      handoverMs: 0,
      allowedMs: 250,
      hasStalled: false,
    });
    expect(wanted(IDLE)).toBe(1);
    sizer.batchEnded({
      started: 1,
      elapsedMs: 1,
      handoverMs: 0,
      allowedMs: 250,
      hasStalled: false,
    });
    expect(wanted(IDLE)).toBe(4);
  });

  test("leaves a margin for jobs that may wait only briefly", () => {
    const { sizer, wanted } = sizerAfter(0.05);
    sizer.batchEnded({
      started: 1_000,
      elapsedMs: 30,
      handoverMs: 0,
      allowedMs: 50,
      hasStalled: false,
    });
    expect(wanted(FULL)).toBe(1_000);
  });

  test("comes down to little more than leases can carry, and goes up again when they can", () => {
    const { sizer, wanted } = sizerAfter(0.05);
    for (let lease = 0; lease < 20; lease++) sizer.leaseEnded(24, true, 1);
    expect(wanted(IDLE)).toBe(30);
    for (let lease = 0; lease < 8; lease++) sizer.leaseEnded(wanted(IDLE), false, 1);
    expect(wanted(IDLE)).toBe(MAX_BATCH_JOBS);
  });

  test("allows for the jobs that will start while the lease is under way", () => {
    const { sizer, wanted } = sizerAfter(20);
    const load = { freeSlots: 0, waiting: 30, ready: 30 };
    expect(wanted(load)).toBeUndefined();
    sizer.leaseEnded(47, false, PREFETCH_MS / 2);
    expect(wanted(load)).toBe(40);
  });

  test("is at least one job for a free slot, whatever happened before", () => {
    const batch = fc.record({
      started: fc.nat(5000),
      elapsedMs: between(0, 1e4),
      handoverMs: between(0, 1e4),
      allowedMs: fc.constantFrom(50, 250),
      hasStalled: fc.boolean(),
    });
    const step = fc.tuple(batch, between(0, 1e4), between(0, 1e4));
    fc.assert(
      fc.property(
        fc.array(step),
        fc.integer({ min: 1, max: 24 }),
        fc.nat(99),
        (steps, freeSlots, waiting) => {
          const sizer = new LeaseSizer(24);
          let now = 0;
          for (const [result, ranMs, passedMs] of steps) {
            sizer.batchEnded(result);
            sizer.leaseEnded(result.started % 7, result.hasStalled, passedMs);
            sizer.jobEnded(now - ranMs, ranMs, true);
            sizer.observe((now += passedMs), true);
          }
          const { wanted, maxRun } = sizer.plan({ freeSlots, waiting, ready: 0 }, NONE_HELD, now);
          for (const count of [wanted, maxRun]) {
            expect(Number.isInteger(count) && count >= 1 && count <= MAX_BATCH_JOBS).toBe(true);
          }
        },
      ),
    );
  });
});

test("while a slot is free, an executor that answers is offered the job and is below its share", () => {
  const executor = fc.record({ running: fc.nat(30), silentMs: between(0, 200) });
  fc.assert(
    fc.property(
      fc.array(executor),
      fc.nat(30),
      fc.integer({ min: 1, max: 50 }),
      (others, running, jobs) => {
        const executors = [...others, { running, silentMs: 0 }];
        const [first] = chooseExecutors(executors, jobs);
        expect(first.silentMs).toBeLessThan(ANSWER_MS);
        expect(first.running).toBeLessThan(shareOf(executors, jobs));
      },
    ),
  );
});

test("whatever happens to its claims, a named queue's jobs start in order and alone", () => {
  const step = fc.tuple(
    fc.constantFrom("claim", "claim", "finish", "give back", "withdraw"),
    fc.nat(11),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 120, size: "max" }), (steps) => {
      // Three interleaved queues.
      const claims = new Claims(12);
      claims.startBy.fill(Infinity);
      for (let index = 3; index < 12; index++) claims.putBehind(index, index - 3);
      const succeeded = new Set([-3, -2, -1]);
      const started = new Set();
      for (const [action, index] of steps) {
        const isRunning = claims.stateOf(index) === 1;
        if (action === "withdraw") claims.withdraw(index);
        if (action === "give back" && isRunning) claims.finish(index, true);
        if (action === "finish" && isRunning && succeeded.add(index)) claims.finish(index, false);
        if (action !== "claim" || !claims.claim(index, 1, 0)) continue;
        expect([started.has(index), succeeded.has(index - 3)]).toEqual([false, true]);
        started.add(index);
      }
      // None is left behind a job that has gone.
      for (let index = 3; index < 12; index++) {
        if (claims.stateOf(index) === BEHIND)
          expect(claims.stateOf(index - 3)).toBeGreaterThanOrEqual(BEHIND);
      }
    }),
  );
});

test("a backoff doubles within its range, with jitter", () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 5000 }), between(0, 1), (failures, jitter) => {
      const ceiling = Math.min(2000, 50 * 2 ** (failures - 1));
      const delay = backoffDelay(failures, undefined, jitter);
      expect(delay >= ceiling / 2 && delay <= ceiling).toBe(true);
    }),
  );
});

test("the steps of a shutdown come in order, inside the timeout", () => {
  fc.assert(
    fc.property(between(100, 1e7), between(0, 1e7), (shutdownTimeout, abortMs) => {
      const { abortAt, haltAt, writtenBy, leftBy, closedBy } = timetableFor({
        shutdownTimeout,
        gracefulShutdownAbortTimeout: abortMs,
      });
      const steps = [abortAt, haltAt, writtenBy, leftBy, closedBy, shutdownTimeout];
      expect(steps.every((at, index) => index === 0 || at > steps[index - 1])).toBe(true);
    }),
  );
});

test.each([
  ["500ms", 500],
  ["1h30m", 5_400_000],
  ["1.5s", 1500],
  ["250", 250],
  [250, 250],
])("the duration %j is %i ms", (given, ms) => expect(duration(1)(given)).toBe(ms));

test.each(["", "1x", "s", "-1s", "1 s", "30d", NaN, true])("%j is no duration", (given) =>
  expect(() => duration(1)(given)).toThrow(/must be/),
);

test.each([
  [{}, 8],
  [{ "/sys/fs/cgroup/cpu.max": "max 100000\n" }, 8],
  [{ "/sys/fs/cgroup/cpu.max": "150000 100000\n" }, 2],
  [{ "/sys/fs/cgroup/cpu.max": "10000 100000\n" }, 1],
  [{ "/proc/self/cgroup": "0::/a/b\n", "/sys/fs/cgroup/a/cpu.max": "300000 100000\n" }, 3],
  [
    {
      "/sys/fs/cgroup/cpu/cpu.cfs_quota_us": "400000\n",
      "/sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000\n",
    },
    4,
  ],
])("of 8 CPUs, the cgroup files %j allow %i", (files, cpus) =>
  expect(allowedCpus((path) => files[path], 8)).toBe(cpus),
);
