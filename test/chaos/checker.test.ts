import { describe, expect, test } from "vitest";

import { checkEvidence } from "../../dev/chaos/checker.ts";
import { parseRuns } from "../../dev/chaos/runs.ts";

const job = (key, more = {}) => ({
  key,
  task: "empty",
  ms: 0,
  queue: null,
  maxAttempts: 25,
  ...more,
});
const run = (key, process, start, more = {}) => ({
  key,
  process,
  start,
  end: start + 10,
  attempt: 1,
  thread: 0,
  outcome: "done",
  ...more,
});
const life = (process, more = {}) => ({
  process,
  isStock: false,
  start: 0,
  end: 60_100,
  told: { signal: "SIGTERM", at: 60_000 },
  exitCode: 0,
  ...more,
});
const fault = (kind, process, start, end) => ({ kind, process, start, end });
const row = (more) => ({
  key: 1,
  attempts: 1,
  maxAttempts: 1,
  lockedBy: null,
  lastError: null,
  ...more,
});
const tables = (jobs = [], queueLocks = []) => ({ jobs, queueLocks });

const UNFINISHED = { end: undefined, outcome: undefined };
const ended = (signal, at, exitCode, more = {}) => [
  life("a", { told: { signal, at }, end: at + 20, exitCode, ...more }),
  life("b"),
];
const killedAt = (at, more?) => ended("SIGKILL", at, null, more);

/** The topics that have violations, in a clean record of one job with these changes. */
function violated(changes) {
  const evidence = {
    jobs: [job(1)],
    limits: {},
    runs: [run(1, "a", 10_000)],
    lives: [life("a"), life("b")],
    faults: [],
    settled: tables(),
    final: tables(),
    oldestLockMs: 0,
    forceUnlocked: [],
    ...changes,
  };
  return checkEvidence(evidence)
    .filter(({ violations }) => violations.length > 0)
    .map(({ topic }) => topic);
}

function cases(topic, base, { caught, allowed }) {
  describe(topic, () => {
    test.each(Object.entries<object>(caught))("catches %s", (_, changes) => {
      expect(violated({ ...base, ...changes })).toEqual([topic]);
    });
    test.each(Object.entries<object>(allowed))("allows %s", (_, changes) => {
      expect(violated({ ...base, ...changes })).toEqual([]);
    });
  });
}

cases(
  "Lost",
  { runs: [] },
  {
    caught: {
      "a job that vanished": {},
      "a job that vanished after failing": { runs: [run(1, "a", 10_000, { outcome: "failed" })] },
      "a job that vanished half done": { runs: [run(1, "a", 10_000, UNFINISHED)] },
      "a job out of attempts with no error": { final: tables([row({})]) },
    },
    allowed: {
      "a job that failed for good": { final: tables([row({ lastError: "The node died" })]) },
      "a last attempt that a stock node took with it": {
        final: tables([row({})]),
        forceUnlocked: [1],
      },
    },
  },
);

cases(
  "Stranded",
  {},
  {
    caught: {
      "a locked job": { final: tables([row({ lockedBy: "howdah-1" })]) },
      "a lock that only the shutdown freed": { settled: tables([row({ lockedBy: "howdah-1" })]) },
      "a locked queue": { final: tables([], [{ queue: "q", lockedBy: "howdah-1" }]) },
      "a job that nobody takes": { settled: tables([row({ maxAttempts: 25 })]) },
      "a lock that was held for long": { oldestLockMs: 31_000 },
    },
    allowed: { "a clean run": {} },
  },
);

const crash = fault("database crash", undefined, 10_005, 13_000);

cases(
  "Run again",
  { runs: [run(1, "a", 10_000), run(1, "b", 15_000, { attempt: 2 })] },
  {
    caught: {
      "a repeat without a fault": {},
      "a repeat across a graceful restart": { lives: ended("SIGTERM", 10_005, 0) },
      "a repeat across a cut": { faults: [fault("cut", "a", 10_005, 10_005)] },
      "a repeat across a database crash": { faults: [crash] },
      "a repeat across a short freeze": { faults: [fault("freeze", "a", 10_005, 11_000)] },
      "a repeat when another process froze": { faults: [fault("freeze", "b", 10_005, 14_000)] },
      "a repeat after a freeze that was over": { faults: [fault("freeze", "a", 5_000, 9_000)] },
      "a repeat of what ended long before a kill": { lives: killedAt(12_000) },
      "a repeat that came before the kill": {
        lives: killedAt(16_000),
        faults: [crash],
        runs: [run(1, "a", 10_000), run(1, "b", 14_000)],
      },
      "a second start with maxAttempts 1": {
        lives: killedAt(10_015),
        jobs: [job(1, { maxAttempts: 1 })],
      },
      "a failed attempt that was not counted": {
        runs: [run(1, "a", 10_000, { outcome: "failed" }), run(1, "b", 15_000)],
      },
    },
    allowed: {
      "a retry": {
        runs: [run(1, "a", 10_000, { outcome: "failed" }), run(1, "b", 15_000, { attempt: 2 })],
      },
      "a repeat after a kill": { lives: killedAt(10_015) },
      "a repeat after a kill in an outage": { lives: killedAt(12_000), faults: [crash] },
      "a repeat after a long freeze": { faults: [fault("freeze", "a", 10_005, 14_000)] },
      "a repeat after a long partition": { faults: [fault("partition", "a", 10_005, 14_000)] },
      "a repeat after a stop with unwritten results": {
        lives: ended("SIGTERM", 11_000, 1),
        faults: [crash],
      },
      "a stock node's repeat after a database crash": {
        lives: killedAt(13_000, { isStock: true }),
        faults: [crash],
      },
    },
  },
);

const queued = [job(1, { queue: "q" }), job(2, { queue: "q" })];

cases(
  "Queue overlaps",
  { jobs: queued, runs: [run(1, "a", 10_000, { end: 14_010 }), run(2, "b", 13_000)] },
  {
    caught: {
      "two jobs at once": {},
      "an overlap during a short freeze": { faults: [fault("freeze", "a", 12_500, 13_500)] },
      "an overlap with a handler that never ended": {
        runs: [run(1, "a", 10_000, UNFINISHED), run(2, "b", 13_000)],
        final: tables([row({ lastError: "died" })]),
      },
    },
    allowed: {
      "an overlap with a node frozen past its lease": {
        faults: [fault("freeze", "a", 10_005, 14_000)],
      },
      "jobs of different queues at once": { jobs: [queued[0], job(2, { queue: "other" })] },
    },
  },
);

cases(
  "Queue misorder",
  { jobs: queued },
  {
    caught: {
      "a later job that starts first": { runs: [run(2, "a", 10_000), run(1, "a", 11_000)] },
      "a later job that overtakes a recovered one": {
        runs: [run(1, "a", 10_000, UNFINISHED), run(2, "b", 13_000), run(1, "b", 14_000)],
        lives: killedAt(10_005),
      },
    },
    allowed: {
      "a retry that goes to the back": {
        runs: [
          run(1, "a", 10_000, { outcome: "failed" }),
          run(2, "b", 11_000),
          run(1, "a", 13_000, { attempt: 2 }),
        ],
      },
      "a killed node's jobs, repeated in order": {
        runs: [run(1, "a", 10_000), run(2, "a", 10_020), run(1, "b", 13_000), run(2, "b", 13_020)],
        lives: killedAt(10_040),
      },
    },
  },
);

const LIMITS = {
  metered: { rateLimit: { limit: 2, per: 1_000 } },
  metered_by_tenant: { rateLimit: { limit: 2, per: 1_000, key: "tenant" } },
  capped: { concurrency: { limit: 2 } },
  capped_by_tenant: { concurrency: { limit: 2, key: "tenant" } },
};

/** These runs, with a job of `task` for each. `tenants` has a letter for each job. */
const limited = (task, runs, tenants = "wxyz") => ({
  limits: LIMITS,
  jobs: runs.map(({ key }, index) => job(key, { task, tenant: tenants[index] })),
  runs,
});
const startsOn = (process, ...times) => times.map((time) => run(time, process, time));
const threeStarts = [...startsOn("a", 10_000), ...startsOn("b", 10_500, 10_999)];
const freezeUntil13 = [fault("freeze", "a", 12_000, 13_000)];

cases("Over a rate limit", limited("metered", threeStarts), {
  caught: {
    "one start too many, over two nodes": {},
    "a burst across the turn of a second": limited(
      "metered",
      startsOn("a", 10_900, 10_950, 11_050),
    ),
    "one start too many for a tenant": limited("metered_by_tenant", threeStarts, "xxx"),
    "a retry that makes one too many": {
      runs: [
        run(10_000, "a", 10_000, { outcome: "failed" }),
        run(10_500, "b", 10_500),
        run(10_000, "b", 10_600, { attempt: 2 }),
        run(10_999, "b", 20_000),
      ],
    },
    "an excess after a kill": { lives: killedAt(10_100) },
    "an excess across a database crash": {
      faults: [fault("database crash", undefined, 10_100, 10_400)],
    },
    "an excess on a node cut off past its lease": {
      faults: [fault("partition", "b", 7_000, 10_400)],
    },
    "a second late start of a thread that woke": {
      ...limited("metered", [...startsOn("b", 12_800, 12_900), ...startsOn("a", 13_001, 13_002)]),
      faults: freezeUntil13,
    },
    "a start long after a freeze": {
      ...limited("metered", [...startsOn("b", 12_800, 12_900), ...startsOn("a", 13_400)]),
      faults: freezeUntil13,
    },
    "an excess when another node woke": {
      ...limited("metered", startsOn("b", 12_800, 12_900, 13_001)),
      faults: freezeUntil13,
    },
  },
  allowed: {
    "the limit in each window": limited("metered", startsOn("a", 10_000, 10_500, 11_000, 11_500)),
    "the limit for each tenant": limited("metered_by_tenant", threeStarts, "xxy"),
    "any rate of a task without a limit": limited("empty", threeStarts),
    "a late start of each thread that woke": {
      ...limited("metered", [
        ...startsOn("b", 12_800, 12_900),
        run(1, "a", 13_001, { thread: 1 }),
        run(2, "a", 13_002, { thread: 2 }),
      ]),
      faults: freezeUntil13,
    },
  },
});

const longRun = (key, process, start) => run(key, process, start, { end: 14_500 });
const threeAtOnce = [longRun(1, "a", 10_000), longRun(2, "b", 13_000), longRun(3, "b", 13_100)];
const afterUnfinished = [run(1, "a", 10_000, UNFINISHED), ...threeAtOnce.slice(1)];
const longFreeze = [fault("freeze", "a", 10_005, 14_000)];
const longPartition = [fault("partition", "a", 10_005, 14_000)];
const failedForGood = tables([row({ lastError: "died" })]);

cases("Over a cap", limited("capped", threeAtOnce), {
  caught: {
    "one run too many, over two nodes": {},
    "one run too many for a tenant": limited("capped_by_tenant", threeAtOnce, "xxx"),
    "an excess with a handler that never ended": { runs: afterUnfinished, final: failedForGood },
    "an excess during a short freeze": { faults: [fault("freeze", "a", 12_500, 13_500)] },
    "an excess across a database crash": { faults: [crash] },
    "an excess before the frozen node's lease ran out": {
      faults: [fault("freeze", "a", 12_500, 15_000)],
    },
    "an excess among the living, beside a frozen node": {
      ...limited("capped", [...threeAtOnce, longRun(4, "b", 13_200)]),
      faults: longFreeze,
    },
    "a start on a cut-off node whose lease had run out": {
      ...limited("capped", [...threeAtOnce.slice(1), longRun(1, "a", 13_500)]),
      faults: longPartition,
    },
    "a second late start of a thread that woke": {
      ...limited("capped", [...threeAtOnce.slice(1), ...startsOn("a", 14_001, 14_002)]),
      faults: longFreeze,
    },
  },
  allowed: {
    "a run that takes another's place": limited("capped", startsOn("a", 10_000, 10_005, 10_010)),
    "the cap for each tenant": limited("capped_by_tenant", threeAtOnce, "xxy"),
    "a run that takes a killed one's place": {
      runs: afterUnfinished,
      final: failedForGood,
      lives: killedAt(10_005),
    },
    "a run that goes on in a node frozen past its lease": { faults: longFreeze },
    "a run that goes on in a node cut off past its lease": { faults: longPartition },
    "the late start of a thread that woke": {
      ...limited("capped", [...threeAtOnce.slice(1), ...startsOn("a", 14_001)]),
      faults: longFreeze,
    },
  },
});

cases(
  "Bad exits",
  {},
  {
    caught: {
      "a node that exits by itself": { lives: [life("a", { told: undefined })] },
      "a failure on SIGTERM just after an outage": {
        lives: ended("SIGTERM", 13_100, 1),
        faults: [crash],
      },
      "a failure on SIGTERM": { lives: ended("SIGTERM", 20_000, 1) },
      "a shutdown that never ends, even in an outage": {
        lives: ended("SIGTERM", 11_000, null),
        faults: [crash],
      },
    },
    allowed: {
      "a stock node that exits": {
        lives: [life("a", { told: undefined, isStock: true, exitCode: 1 })],
      },
    },
  },
);

test("reads a record that SIGKILL cut short", () => {
  expect(parseRuns("a@2", "start 1 1 5.5\nstart 2 1 6\nfailed 1 1 7\ndone 2")).toEqual([
    { key: 1, attempt: 1, process: "a", thread: 2, start: 5.5, end: 7, outcome: "failed" },
    { key: 2, attempt: 1, process: "a", thread: 2, start: 6 },
  ]);
});
