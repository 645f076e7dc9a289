import { setTimeout as sleep } from "node:timers/promises";

import { deleteExhaustedJobs, deleteUnusedQueues, deleteUnusedTasks } from "../db/admin.ts";
import type { Database } from "../db/database.ts";
import { hasCode, SQLSTATE } from "../db/errors.ts";
import { backoffDelay } from "../support/backoff.ts";
import { HowdahError } from "../support/errors.ts";
import { didYouMean } from "../support/nearest-name.ts";

/** In this order, so that the names of deleted jobs go in the same call. */
const CLEANUP_TASKS = ["DELETE_PERMAFAILED_JOBS", "GC_TASK_IDENTIFIERS", "GC_JOB_QUEUES"] as const;

export type CleanupTask = (typeof CLEANUP_TASKS)[number];

export interface CleanupOptions {
  /** The default is GC_TASK_IDENTIFIERS and GC_JOB_QUEUES. */
  tasks?: readonly CleanupTask[];
  taskIdentifiersToKeep?: readonly string[];
}

const LOCK_TRIES = 8;

export function checkCleanupTasks(tasks: readonly string[]): readonly CleanupTask[] {
  for (const task of tasks) {
    if ((CLEANUP_TASKS as readonly string[]).includes(task)) continue;
    const hint = didYouMean(task, CLEANUP_TASKS) || ` There are ${CLEANUP_TASKS.join(", ")}.`;
    throw new HowdahError(`There is no cleanup task "${task}".${hint}`);
  }
  return tasks as readonly CleanupTask[];
}

export async function cleanup(db: Database, options: CleanupOptions = {}): Promise<void> {
  const tasks = checkCleanupTasks(options.tasks ?? ["GC_TASK_IDENTIFIERS", "GC_JOB_QUEUES"]);
  const steps: Record<CleanupTask, () => Promise<void>> = {
    DELETE_PERMAFAILED_JOBS: () => deleteExhaustedJobs(db),
    GC_TASK_IDENTIFIERS: () => deleteUnusedTasks(db, options.taskIdentifiersToKeep ?? []),
    GC_JOB_QUEUES: () => deleteUnusedQueues(db),
  };
  for (const task of CLEANUP_TASKS) if (tasks.includes(task)) await untilLocked(task, steps[task]);
}

async function untilLocked(task: CleanupTask, step: () => Promise<void>): Promise<void> {
  for (let tries = 1; tries <= LOCK_TRIES; tries++) {
    try {
      await step();
      return;
    } catch (error) {
      if (!hasCode(error, SQLSTATE.lockNotAvailable)) throw error;
      await sleep(backoffDelay(tries));
    }
  }
  throw new HowdahError(`${task} was not done: an open transaction is using the queue's tables.`);
}
