// One thing at a time, varied by factors of ten, to find where the rate falls off a cliff.
import { TUNED } from "../engines/graphile-worker.ts";
import { formatCount } from "../report/figure.ts";
import { emptyJobs, waitingJobs } from "./ordinary.ts";
import type { Scenario } from "./scenario.ts";
import { type Workload, workload } from "./workload.ts";

type Conditions = Omit<Workload, "description">;

const JOBS = 60_000;

export const cliffs: Scenario[] = [
  ...vary("payload-bytes", [100, 10_000, 100_000, 1_000_000], (bytes) => ({
    backlog: emptyJobs(Math.min(JOBS, 150e6 / bytes), () => ({ bytes })),
  })),
  ...vary("tasks", [10, 1_000], (tasks) => ({ backlog: emptyJobs(JOBS), tasks })),
  ...vary("priorities", [10, 100, 10_000], (levels) => ({
    backlog: emptyJobs(JOBS, (n) => ({ priority: n % levels })),
  })),
  ...vary("flags", [1, 10, 100], (length) => {
    const flags = Object.fromEntries(
      Array.from({ length }, (_, n) => [`flag ${n}`, true as const]),
    );
    return { backlog: emptyJobs(JOBS / Math.sqrt(length), () => ({ flags })) };
  }),
  ...vary("queues", [10, 100, 10_000], (queues) => ({
    backlog: emptyJobs(JOBS / 2, (n) => ({ queue: `queue ${n % queues}` })),
  })),
  ...vary("attempts", [2, 10], (maxAttempts) => ({
    backlog: emptyJobs(JOBS, () => ({ maxAttempts })),
  })),
  ...vary("future-priorities", [10, 1_000], (levels) => ({
    backlog: emptyJobs(JOBS),
    bystanders: emptyJobs(100_000, (n) => ({ state: "future", priority: -1 - (n % levels) })),
  })),
  ...vary("failed-jobs", [200_000], (count) => ({
    backlog: emptyJobs(JOBS),
    bystanders: emptyJobs(count, () => ({ state: "failed" })),
  })),
  ...vary("slots", [1, 10, 100, 1_000], (slots) => ({ backlog: emptyJobs(JOBS), slots })),
  ...vary("waiting-slots", [1, 100, 1_000], (slots) => ({
    backlog: waitingJobs(20, Math.min(JOBS, 150 * slots)),
    slots,
  })),
  ...vary("inline-bytes", [100, 10_000], (bytes) => ({
    backlog: emptyJobs(Math.min(JOBS, 150e6 / bytes), () => ({ bytes })),
    flags: ["--threads", "0"],
  })),
];

function vary(what: string, values: number[], define: (value: number) => Conditions): Scenario[] {
  return values.map((value) =>
    workload(`vary-${what}-${value}`, () => {
      const { backlog, ...conditions } = define(value);
      return {
        description: `${what.replace("-", " ")}: ${formatCount(value)}`,
        backlog: { ...backlog, count: Math.round(backlog.count) },
        against: [TUNED],
        ...conditions,
      };
    }),
  );
}
