import type { Queryable } from "../db/database.ts";
import { readCircumstances } from "../db/hindrances.ts";
import type { Circumstances } from "../db/hindrances.ts";
import type { Hindrance, JobInfo } from "../db/job-info.ts";
import { liveTaskNames } from "../db/overview.ts";
import { didYouMean } from "../support/nearest-name.ts";

type Explained = Pick<JobInfo, "id" | "state" | "task" | "queueName" | "hindrance">;

/** Says of each job that is due why it has not started. */
export async function withHindrances<Job extends Explained>(
  db: Queryable,
  jobs: Job[],
): Promise<Job[]> {
  const ids = jobs.filter(({ state }) => state === "queued").map(({ id }) => id);
  if (ids.length === 0) return jobs;
  const all = await readCircumstances(db, ids);
  const known = all.some(({ nodes }) => nodes === 0) ? await liveTaskNames(db) : [];
  const byId = new Map(all.map((each) => [each.id, each]));
  return jobs.map((job) => {
    const facts = byId.get(job.id);
    return facts ? { ...job, hindrance: hindranceOf(job, facts, known) } : job;
  });
}

export function noNodeHas(task: string, known: readonly string[]): string {
  return `No live Howdah node has the task "${task}".${didYouMean(task, known)}`;
}

/** What needs a person comes before what passes by itself. */
function hindranceOf(
  { task, queueName }: Explained,
  facts: Circumstances,
  known: string[],
): Hindrance {
  const { queueHolder, queueJobId, firstInQueueId, fullCap, rateSpentUntil, slots } = facts;
  const queue = `queue "${queueName ?? ""}"`;
  const because = (reason: Hindrance["reason"], message: string): Hindrance => ({
    reason,
    message,
  });

  if (facts.isTaskPaused) return because("paused", `The task "${task}" is paused.`);
  if (facts.isQueuePaused) return because("paused", `The ${queue} is paused.`);
  if (queueHolder !== null) {
    const what = queueJobId === null ? "is locked" : `is running job ${queueJobId}`;
    return because("queue", `The ${queue} ${what}, on the node ${queueHolder}.`);
  }
  if (facts.nodes === 0) return because("no-node", noNodeHas(task, known));
  if (firstInQueueId !== null)
    return because("queue", `Job ${firstInQueueId} comes first in the ${queue}.`);
  if (fullCap !== null) return because("limit", `Its concurrency limit of ${fullCap} is reached.`);
  if (rateSpentUntil !== null)
    return because("limit", `Its rate limit is spent until ${rateSpentUntil.toISOString()}.`);
  if (facts.freeSlots === 0)
    return because(
      "no-slot",
      `The nodes with its task have no free slot, of ${slots}. Raise --jobs, or add nodes.`,
    );
  return because(
    "none",
    "A node is free, and will start it at its next poll unless its forbiddenFlags rule it out.",
  );
}
