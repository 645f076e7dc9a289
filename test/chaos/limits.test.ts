import { cases, crash, fault, job, killedAt, row, run, tables, UNFINISHED } from "./evidence.ts";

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
    "an excess with a handler that never ended": {
      runs: afterUnfinished,
      final: failedForGood,
      lives: killedAt(20_000),
    },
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
