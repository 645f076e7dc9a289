import type { PlannedJob } from "./evidence.ts";
import { LIMITS } from "./limits.js";
import type { Random } from "./random.ts";

const QUEUE_COUNT = 40;
const TENANT_COUNT = 3;
const DEFAULT_ATTEMPTS = 25;
/** Enough that a burst fills every limit, and few enough that the backlog drains with the run. */
const LIMITED_SHARE = 0.08;

export function planJobs(count: number, random: Random): PlannedJob[] {
  return Array.from({ length: count }, (_, key) => {
    const isLimited = random.chance(LIMITED_SHARE);
    const work = isLimited ? pickLimitedWork(random) : pickWork(random);
    const isSingleAttempt = work.task !== "fail_once" && random.chance(0.03);
    // A stock node would pass over a task that it lacks, and so break the order of a shared queue.
    const queues = isLimited ? "limited-queue" : "queue";
    return {
      key,
      ...work,
      queue: random.chance(1 / 3) ? `${queues}-${random.between(1, QUEUE_COUNT)}` : null,
      maxAttempts: isSingleAttempt ? 1 : DEFAULT_ATTEMPTS,
    };
  });
}

function pickWork(random: Random): Pick<PlannedJob, "task" | "ms"> {
  const percentile = random.between(1, 100);
  if (percentile <= 2) return { task: "fail_once", ms: 0 };
  if (percentile <= 7) return { task: "spin", ms: random.between(1, 3) };
  if (percentile <= 32) return { task: "wait", ms: random.between(2, 30) };
  return { task: "empty", ms: 0 };
}

function pickLimitedWork(random: Random): Pick<PlannedJob, "task" | "ms" | "tenant"> {
  const [task, { concurrency }] = random.pick(Object.entries(LIMITS));
  return {
    task,
    // Long enough to fill a cap, and for a fault to find it full.
    ms: concurrency ? random.between(50, 150) : random.between(1, 5),
    tenant: `tenant-${random.between(1, TENANT_COUNT)}`,
  };
}
