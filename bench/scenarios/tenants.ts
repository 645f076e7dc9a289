import type { JobShape } from "../engines/engine.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { measureBesideBacklog } from "../measure/beside-backlog.ts";
import { formatCount } from "../report/figure.ts";
import { percentile } from "../statistics.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const [BACKLOG, TENANTS, JOB_MS] = [300_000, 10_000, 20];
const [ARRIVALS, INTERVAL_MS] = [100, 50];

interface Case {
  /** A task of workload/variants/tenants.js. */
  task: string;
  words: string;
  /** Jobs that stand behind the busy tenant's. */
  others?: { count: number; state?: JobShape["state"] };
}

const CAP = "at a cap of 2 for each tenant";
const CASES: Record<string, Case> = {
  "tenant-cap": { task: "capped", words: CAP },
  "tenant-rate": { task: "metered", words: "at a limit of 100 a second for each tenant" },
  "tenant-among-idle": {
    task: "capped",
    words: `${CAP}, while ${formatCount(TENANTS)} have jobs due tomorrow`,
    others: { count: TENANTS, state: "future" },
  },
  "tenant-among-busy": {
    task: "capped",
    words: `${CAP}, while ${formatCount(TENANTS)} have ten jobs each`,
    others: { count: 10 * TENANTS },
  },
  "tenant-fair": { task: "fair", words: "with fairBy and no limit" },
};

/** Jobs of other tenants and of another task arrive in turn, by plain add_job. */
export const tenants: Scenario[] = Object.entries(CASES).map(([name, given]) => ({
  name,
  unit: "jobs/s",
  shownDetails: {
    waitMs: "Others' median wait ms",
    p99: "p99 ms",
    databaseLoad: "PostgreSQL cores",
  },
  plan({ quick }) {
    const count = quick ? BACKLOG / 100 : BACKLOG;
    return {
      description: `one tenant's rate, with ${formatCount(count)} jobs of ${JOB_MS} ms ${given.words}`,
      entrants: [
        enter(howdah, (queue, trial) => measure(queue, trial, given, count, quick ? 4 : ARRIVALS)),
      ],
    };
  },
}));

async function measure(
  queue: SharedQueue,
  trial: Trial,
  { task, others }: Case,
  count: number,
  arrivals: number,
): Promise<Sample> {
  const shapeOf = (n: number): JobShape =>
    n < count
      ? { payload: { tenant: "busy" } }
      : { payload: { tenant: n % TENANTS }, state: others?.state };
  const result = await measureBesideBacklog(queue, trial, {
    backlog: { task, count: count + (others?.count ?? 0), payload: { ms: JOB_MS }, shapeOf },
    worker: { flags: ["--tasks", "variants/tenants.js"] },
    isReady: () => queue.table.isFullyIndexed(),
    aloneMs: 0,
    arrivals,
    intervalMs: INTERVAL_MS,
    add: (n, index) =>
      // Turns are within a task: another would rightly wait behind a backlog that can start.
      queue.table.addOne(index % 2 === 0 || task === "fair" ? task : "plain", {
        n,
        ms: JOB_MS,
        tenant: `new ${n}`,
      }),
  });
  const waits = result.arrivals.map(({ start }) => start);
  const busy = result.beside.filter(({ jobNumber }) => jobNumber < count);
  return {
    value: (1000 * busy.length) / result.besideMs,
    details: {
      waitMs: percentile(waits, 0.5),
      p99: percentile(waits, 0.99),
      allJobsPerSecond: (1000 * result.beside.length) / result.besideMs,
      databaseLoad: result.databaseLoad,
    },
  };
}
