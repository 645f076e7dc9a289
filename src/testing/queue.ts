import { clientDatabase } from "../client/services.ts";
import { makeScheduledJobsDue } from "../db/admin.ts";
import { Connections } from "../db/connections.ts";
import type { Queryable } from "../db/database.ts";
import { allQueuedJobs } from "../db/job-info.ts";
import type { JobInfo } from "../db/job-info.ts";
import type { Job } from "../db/job.ts";
import { endNextTimers } from "../db/workflows.ts";
import type { RunnerOptions, SharedOptions } from "../api/options.ts";
import { startNode } from "../api/prepare-node.ts";
import { resolveSetup } from "../api/setup.ts";
import type { Setup } from "../api/setup.ts";
import { HowdahError } from "../support/errors.ts";
import type { Plugin } from "../tasks/plugins.ts";

export interface DrainOptions extends RunnerOptions {
  /** Also run the jobs that are not due yet, such as retries, and end workflows' sleeps and timeouts. */
  includeScheduled?: boolean;
  /** How often to bring those forward before giving up. The default is 100. */
  maxRounds?: number;
}

export interface DrainReport {
  succeeded: Job[];
  /** One entry for each attempt that failed. */
  failed: { job: Job; error: unknown; willRetry: boolean }[];
}

/** Runs a real node until no job is runnable, and tells what it did. */
export async function drainQueue(given: DrainOptions): Promise<DrainReport> {
  const { includeScheduled, maxRounds = 100, ...options } = given;
  const report: DrainReport = { succeeded: [], failed: [] };
  let tasks: string[] = [];
  const reporter: Plugin = {
    name: "drainQueue",
    onStart: (node) => (tasks = node.tasks),
    onJobSuccess: ({ job }) => report.succeeded.push(job),
    onJobFailure: ({ job, error, willRetry }) => report.failed.push({ job, error, willRetry }),
  };
  const setup = resolveSetup({ noHandleSignals: true, ...options });
  const settings = { ...setup.settings, plugins: [...setup.settings.plugins, reporter] };

  for (let round = 0; round <= maxRounds; round++) {
    await (await startNode({ ...setup, settings }, true)).finished();
    const hasMore =
      includeScheduled &&
      (await withDatabase(setup, async (db) => {
        await endNextTimers(db, tasks);
        return makeScheduledJobsDue(db, tasks);
      }));
    if (!hasMore) return report;
  }
  throw new HowdahError(
    `Jobs are still being scheduled after ${maxRounds} rounds. Does one snooze, or add itself, for ever?`,
  );
}

/** Every job in the queue's table, oldest first. */
export async function getQueuedJobs(options: SharedOptions): Promise<JobInfo[]> {
  return withDatabase(resolveSetup(options), allQueuedJobs);
}

async function withDatabase<T>(
  { settings, logger, options }: Setup,
  work: (db: Queryable) => Promise<T>,
): Promise<T> {
  const connections = await Connections.prepared(settings, logger, options.pgPool);
  try {
    return await work(clientDatabase(connections.applicationPool, settings, logger));
  } finally {
    await connections.close(true);
  }
}
