import fc from "fast-check";
import { describe, expect, test } from "vitest";

import { allowedCpus } from "../../src/config/cpus.ts";
import { duration } from "../../src/config/values.ts";
import { blend, costOf, MAX_LEASE_JOBS, planLease } from "../../src/coordinator/capacity.ts";
import { chooseThread, chunkSize } from "../../src/coordinator/dispatch/placement.ts";
import { timetableFor } from "../../src/coordinator/shutdown.ts";
import { backoffDelay } from "../../src/support/backoff.ts";

const between = (min, max) => fc.double({ min, max, noNaN: true });
const demandOf = (jobs, wallMs, busyMs) => ({
  jobs,
  slotCost: jobs * costOf(wallMs),
  threadCost: jobs * costOf(busyMs),
});
const nothing = demandOf(0, 0, 0);
const idle = {
  slots: 24,
  slotsInUse: 0,
  longSlots: 0,
  openThreads: 2,
  waiting: nothing,
  jobsPerMs: 500,
};
const noneHeld = { size: 0, bytes: 0 };

describe("the size of a lease", () => {
  test.each([
    ["unmeasured jobs: the free slots", nothing, 24],
    ["empty jobs: four times the last", demandOf(300, 0.001, 0.001), 1200],
    ["empty jobs: at most the cap", demandOf(2000, 0.001, 0.001), MAX_LEASE_JOBS],
    ["20 ms I/O jobs: 50 ms for each slot", demandOf(60, 20, 0.1), 60],
    ["20 ms CPU jobs: 50 ms for each thread", demandOf(5, 20, 20), 5],
    ["long I/O jobs: one for each slot", demandOf(24, 5000, 1), 24],
    ["long CPU jobs: one for each thread", demandOf(2, 5000, 5000), 2],
  ])("%s", (_, lastLease, maxJobs) => {
    expect(planLease(idle, noneHeld, lastLease).maxJobs).toBe(maxJobs);
  });

  test("is what the node has lately got through in 50 ms", () => {
    const empty = demandOf(5000, 0.001, 0.001);
    expect(planLease({ ...idle, jobsPerMs: 10 }, noneHeld, empty).maxJobs).toBe(500);
    expect(planLease({ ...idle, jobsPerMs: undefined }, noneHeld, empty).maxJobs).toBe(200);
  });

  test("is nothing while more is waiting than that, as on a node that is starved of CPU", () => {
    const waiting = demandOf(200, 0.001, 0.001);
    const busy = { ...idle, slotsInUse: 2, hasReadyJobs: true, waiting };
    expect(planLease({ ...busy, jobsPerMs: 1 }, noneHeld, waiting)).toBeUndefined();
    expect(planLease({ ...busy, jobsPerMs: 4 }, noneHeld, waiting).maxJobs).toBe(200);
  });

  test("is nothing while every slot or every thread is taken for long", () => {
    expect(
      planLease({ ...idle, slotsInUse: 24, longSlots: 24 }, noneHeld, nothing),
    ).toBeUndefined();
    expect(planLease({ ...idle, openThreads: 0 }, noneHeld, nothing)).toBeUndefined();
  });

  test("is always a whole, bounded number, with room to match", () => {
    const demand = fc.tuple(fc.nat(3000), between(0, 200), between(0, 200));
    const numbers = fc.tuple(
      fc.integer({ min: 1, max: 200 }),
      fc.nat(200),
      fc.nat(8),
      fc.nat(9000),
    );
    fc.assert(
      fc.property(numbers, demand, demand, ([slots, used, openThreads, size], waiting, last) => {
        const slotsInUse = Math.min(slots, used);
        const load = { slots, slotsInUse, longSlots: slotsInUse >> 1, openThreads };
        const held = { size, bytes: 0 };
        const room = planLease({ ...load, waiting: demandOf(...waiting) }, held, demandOf(...last));
        if (room === undefined) return;
        expect(Number.isInteger(room.maxJobs) && room.maxJobs >= 1).toBe(true);
        expect(size + room.maxJobs).toBeLessThanOrEqual(slots + 3 * MAX_LEASE_JOBS);
        expect(Math.min(room.slotRoom, room.threadRoom)).toBeGreaterThan(0);
        expect(room.freeSlots).toBeLessThanOrEqual(slots - slotsInUse);
      }),
    );
  });
});

test("an estimate moves towards its samples, and never past them", () => {
  fc.assert(
    fc.property(between(0, 1e6), between(0, 1e6), fc.integer({ min: 1 }), (old, mean, count) => {
      const next = blend(old, mean, count);
      expect(Math.abs(next - mean)).toBeLessThanOrEqual(0.75 * Math.abs(old - mean) + 1e-6);
      expect(next).toBeGreaterThanOrEqual(Math.min(old, mean) - 1e-6);
    }),
  );
});

test("a chunk goes to an idle thread if there is one, and never to a stalled one", () => {
  const thread = fc.record({ acceptsWork: fc.boolean(), loadMs: between(0, 9), chunks: fc.nat(3) });
  fc.assert(
    fc.property(fc.array(thread), (threads) => {
      expect(chooseThread(threads)?.acceptsWork).not.toBe(false);
      const chosen = chooseThread([...threads, { acceptsWork: true, loadMs: 0, chunks: 0 }]);
      expect(chosen).toMatchObject({ loadMs: 0, chunks: 0 });
    }),
  );
});

test("chunks are cut by threads for computing, and by slots for waiting", () => {
  const spread = { waitingJobs: 240, freeSlots: 24, threads: 2 };
  expect(chunkSize({ wallMs: 0.01, busyMs: 0.01 }, spread)).toBe(120);
  expect(chunkSize({ wallMs: 0.5, busyMs: 0.01 }, spread)).toBe(10);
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
