import type { PlannedJob } from "./evidence.ts";
import type { Random } from "./random.ts";

const QUEUE_COUNT = 40;
const DEFAULT_ATTEMPTS = 25;

export function planJobs(count: number, random: Random): PlannedJob[] {
  return Array.from({ length: count }, (_, key) => {
    const work = pickWork(random);
    const isSingleAttempt = work.task !== "fail_once" && random.chance(0.03);
    return {
      key,
      ...work,
      queue: random.chance(1 / 3) ? `queue-${random.between(1, QUEUE_COUNT)}` : null,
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
