import type { InterventionKind, PlannedIntervention, PlannedJob } from "./evidence.ts";
import { LIMITS } from "./limits.js";
import type { Random } from "./random.ts";
import { TIMEOUTS } from "./timeouts.js";

type Work = Pick<PlannedJob, "task" | "ms" | "tenant">;

const QUEUE_COUNT = 40;
const TENANT_COUNT = 3;
const DEFAULT_ATTEMPTS = 25;
/** Enough that a burst fills every limit, and few enough that the backlog drains with the run. */
const LIMITED_SHARE = 0.06;
/** Few, as each that ignores its signal costs a thread. */
const HANGING_SHARE = 0.002;
/** The jobs that are cancelled, replaced or removed. */
const TARGET_SHARE = 0.015;
const KINDS: readonly InterventionKind[] = ["cancel", "replace", "remove"];
/** Outlasts a timeout or a cancel, and the grace after it. */
const OUTLASTING_MS = 2_000;

/** The jobs that are added in bursts, and then those that replace others. A key is an index. */
export function planJobs(count: number, random: Random): PlannedJob[] {
  const jobs = Array.from({ length: count }, (_, key) => planJob(key, random));
  // The loop reaches the successors too, and some of those are replaced in turn.
  for (const job of jobs) {
    if (job.intervention?.kind === "replace") jobs.push(planSuccessor(jobs.length, job, random));
  }
  return jobs;
}

function planJob(key: number, random: Random): PlannedJob {
  if (random.chance(TARGET_SHARE)) return planTarget(key, random);
  const ownWork = pickHowdahWork(random);
  const work = ownWork ?? pickWork(random);
  const isSingleAttempt = work.task !== "fail_once" && random.chance(0.03);
  return {
    key,
    ...work,
    // A stock node would pass over a task that it lacks, and so break the order of a shared queue.
    queue: pickQueue(ownWork ? "howdah-queue" : "queue", random),
    maxAttempts: isSingleAttempt ? 1 : DEFAULT_ATTEMPTS,
  };
}

function planTarget(key: number, random: Random): PlannedJob {
  const intervention = pickIntervention(random);
  const hasJobKey = intervention.kind !== "cancel" || random.chance(1 / 3);
  return {
    key,
    ...pickTargetWork(intervention, random),
    queue: pickQueue("queue", random),
    maxAttempts: DEFAULT_ATTEMPTS,
    jobKey: hasJobKey ? `job-key-${key}` : undefined,
    intervention,
  };
}

function planSuccessor(key: number, replaced: PlannedJob, random: Random): PlannedJob {
  const { queue, maxAttempts, jobKey } = replaced;
  const intervention = random.chance(1 / 3) ? pickIntervention(random) : undefined;
  const work = intervention ? pickTargetWork(intervention, random) : pickWork(random);
  return { key, ...work, queue, maxAttempts, jobKey, replaces: replaced.key, intervention };
}

function pickQueue(prefix: string, random: Random): string | null {
  return random.chance(1 / 3) ? `${prefix}-${random.between(1, QUEUE_COUNT)}` : null;
}

function pickIntervention(random: Random): PlannedIntervention {
  return { kind: random.pick(KINDS), when: random.chance(1 / 3) ? "added" : "leased" };
}

function pickWork(random: Random): Work {
  const percentile = random.between(1, 100);
  if (percentile <= 2) return { task: "fail_once", ms: 0 };
  if (percentile <= 7) return { task: "spin", ms: random.between(1, 3) };
  if (percentile <= 32) return { task: "wait", ms: random.between(2, 30) };
  return { task: "empty", ms: 0 };
}

/** Most last long enough to be found running. The others race with the intervention. */
function pickTargetWork({ kind }: PlannedIntervention, random: Random): Work {
  const percentile = random.between(1, 100);
  if (percentile <= 20) return pickWork(random);
  if (percentile <= 30) return { task: "fail_once", ms: 0 };
  if (kind !== "cancel") return { task: "obey", ms: random.between(50, 200) };
  return percentile <= 50 ? { task: "wait", ms: OUTLASTING_MS } : { task: "obey", ms: 1_000 };
}

/** Now and then, work that only a Howdah node can do. */
function pickHowdahWork(random: Random): Work | undefined {
  if (random.chance(HANGING_SHARE)) {
    const task = random.pick(Object.keys(TIMEOUTS));
    // A statement must not end by itself before the checker has given up on its cancel.
    return { task, ms: task === "hang_in_query" ? 2 * OUTLASTING_MS : OUTLASTING_MS };
  }
  return random.chance(LIMITED_SHARE) ? pickLimitedWork(random) : undefined;
}

function pickLimitedWork(random: Random): Work {
  const [task, { concurrency }] = random.pick(Object.entries(LIMITS));
  return {
    task,
    // Long enough to fill a cap, and for a fault to find it full.
    ms: concurrency ? random.between(50, 150) : random.between(1, 5),
    tenant: `tenant-${random.between(1, TENANT_COUNT)}`,
  };
}
