// Backlogs that each differ from empty jobs in one ordinary way.
import type { Backlog, JobShape } from "../engines/engine.ts";
import { DEFAULT, FOR_LONGER_JOBS, TUNED } from "../engines/graphile-worker.ts";
import { roundsLasting } from "../measure/calibration.ts";
import type { Scenario } from "./scenario.ts";
import { type Workload, workload } from "./workload.ts";

export function emptyJobs(count: number, shapeOf?: (n: number) => JobShape): Backlog {
  return { task: "empty", count, shapeOf };
}

export function waitingJobs(ms: number, count: number, shapeOf?: () => JobShape): Backlog {
  return { task: "wait", count, payload: { ms }, shapeOf };
}

const singleAttempt = (): JobShape => ({ maxAttempts: 1 });

const WORKLOADS: Record<string, Workload> = {
  empty: { description: "empty jobs", backlog: emptyJobs(150_000) },
  "payload-1kb": {
    description: "1 KB payloads",
    backlog: emptyJobs(60_000, () => ({ bytes: 1_000 })),
  },
  "payload-19kb": {
    description: "19 KB payloads",
    backlog: emptyJobs(6_000, () => ({ bytes: 19_000 })),
  },
  query: { description: "one query each", backlog: { task: "query", count: 30_000 } },
  insert: { description: "one insert each", backlog: { task: "insert", count: 25_000 } },
  "query-and-log": {
    description: "1 KB, a query and a log line; successes logged",
    backlog: {
      task: "query",
      count: 20_000,
      payload: { logs: true },
      shapeOf: () => ({ bytes: 1_000 }),
    },
    logsSuccess: true,
  },
  failing: { description: "every job throws", backlog: { task: "fail", count: 30_000 } },
  "some-single-attempts": {
    description: "one job in twenty has `maxAttempts: 1`",
    backlog: emptyJobs(80_000, (n) => (n % 20 === 19 ? singleAttempt() : {})),
  },
  "single-attempts": {
    description: "every job has `maxAttempts: 1`",
    backlog: emptyJobs(50_000, singleAttempt),
    against: [DEFAULT, TUNED],
  },
  keys: {
    description: "every job has a key",
    backlog: emptyJobs(80_000, (n) => ({ key: `key ${n}` })),
  },
  priorities: {
    description: "a different priority for each job",
    backlog: emptyJobs(65_000, (n) => ({ priority: n - 32_500 })),
  },
  "many-tasks": {
    description: "200 tasks at five priorities",
    backlog: emptyJobs(80_000, (n) => ({ priority: Math.floor(n / 200) % 5 })),
    tasks: 200,
  },
  "wait-5ms": {
    description: "5 ms of waiting",
    backlog: waitingJobs(5, 14_000),
    against: [DEFAULT, TUNED],
  },
  "io-bound": {
    description: "20 ms of waiting",
    backlog: waitingJobs(20, 3_600),
    against: [DEFAULT, TUNED],
  },
  distant: {
    description: "empty jobs, with the database 4 ms away",
    backlog: emptyJobs(120_000),
    roundTripMs: 4,
  },
  "distant-io-bound": {
    description: "20 ms of waiting, with the database 4 ms away",
    backlog: waitingJobs(20, 3_600),
    roundTripMs: 4,
    against: [DEFAULT, TUNED],
  },
  "distant-single-attempts": {
    description: "20 ms of waiting and `maxAttempts: 1`, with the database 4 ms away",
    backlog: waitingJobs(20, 3_600, singleAttempt),
    roundTripMs: 4,
    against: [DEFAULT, TUNED],
  },
};

export const ordinary: Scenario[] = [
  ...Object.entries(WORKLOADS).map(([name, defined]) => workload(name, () => defined)),
  workload("cpu-bound", () => ({
    description: "20 ms of computing",
    backlog: { task: "compute", count: 200, payload: { rounds: roundsLasting(20) } },
    against: FOR_LONGER_JOBS,
    // A busy event loop writes no results, so a drain that was cut short would count too few.
    windowMs: Infinity,
  })),
];
