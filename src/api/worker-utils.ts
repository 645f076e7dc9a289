import { cleanup } from "../client/cleanup.ts";
import type { CleanupOptions } from "../client/cleanup.ts";
import { controlsOn } from "../client/controls.ts";
import type { Controls } from "../client/controls.ts";
import { deadLettersOn } from "../client/dead-letters.ts";
import type { DeadLetters } from "../client/dead-letters.ts";
import { getJob, waitForJob } from "../client/results.ts";
import type { WaitOptions } from "../client/results.ts";
import { callersClients, clientDatabase, makeServices } from "../client/services.ts";
import {
  completeJobs,
  forceUnlockWorkers,
  permanentlyFailJobs,
  rescheduleJobs,
} from "../db/admin.ts";
import type { Rescheduling } from "../db/admin.ts";
import { Connections } from "../db/connections.ts";
import type { JobInfo } from "../db/job-info.ts";
import type { DbJob, Job } from "../db/job.ts";
import { migrateThroughPlugins } from "../graphile/migration-hooks.ts";
import type { Helpers, PayloadOf, TaskRef, TaskSpec } from "../tasks/types.ts";
import { signal } from "../workflows/signals.ts";
import type { WorkerUtilsOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";
import type { Setup } from "./setup.ts";

/** The calls that take job ids pass over running jobs, and return the jobs that they changed. */
export interface WorkerUtils extends Helpers, Controls {
  /** Closes the connections, after those in use have been given back. */
  release: () => Promise<void>;
  migrate: () => Promise<void>;
  completeJobs: (ids: string[]) => Promise<DbJob[]>;
  permanentlyFailJobs: (ids: string[], reason?: string) => Promise<DbJob[]>;
  rescheduleJobs: (ids: string[], options: Rescheduling) => Promise<DbJob[]>;
  /** Only for workers that are known to be dead. */
  forceUnlockWorkers: (workerIds: string[]) => Promise<void>;
  cleanup: (options?: CleanupOptions) => Promise<void>;
  /** A job in any state; null if it has left no trace. */
  getJob: (id: string) => Promise<JobInfo | null>;
  /** Resolves with the result that the history keeps. Rejects with a JobFailedError. */
  waitForJob: (id: string, options?: WaitOptions) => Promise<unknown>;
  /** Sends a workflow a signal, which is kept until it waits for it. Returns false if the job has ended. */
  signal: (
    id: string,
    name: string,
    payload?: unknown,
    options?: Pick<TaskSpec, "client">,
  ) => Promise<boolean>;
  deadLetters: DeadLetters;
}

/** For adding and managing jobs, in a process that need not run any. */
export async function makeWorkerUtils(options: WorkerUtilsOptions): Promise<WorkerUtils> {
  return utilsWith(resolveSetup(options));
}

export async function utilsWith(setup: Setup): Promise<WorkerUtils> {
  const { settings, logger, options } = setup;
  await migrateThroughPlugins(setup);
  const connections = await Connections.prepared(settings, logger, options.pgPool);
  const pool = connections.applicationPool;
  const { withPgClient, addJob, addJobs } = makeServices(pool, settings, logger).helpersOn(pool);
  const db = clientDatabase(pool, settings, logger);
  const on = callersClients(pool, settings, logger);
  return {
    logger,
    withPgClient,
    addJob,
    addJobs,
    release: () => connections.close(true),
    async migrate() {
      await migrateThroughPlugins({ ...setup, settings: { ...settings, noMigrate: false } });
      await connections.ensureSchema(false);
    },
    completeJobs: (ids) => completeJobs(db, ids),
    permanentlyFailJobs: (ids, reason) => permanentlyFailJobs(db, ids, reason),
    rescheduleJobs: (ids, changes) => rescheduleJobs(db, ids, changes),
    forceUnlockWorkers: (workerIds) => forceUnlockWorkers(db, workerIds),
    cleanup: (tasks) => cleanup(db, tasks),
    getJob: (id) => getJob(db, id),
    waitForJob: (id, waiting) => waitForJob(db, id, waiting),
    signal: async (id, name, payload, { client } = {}) =>
      signal(client ? on(client) : db, id, name, payload),
    deadLetters: deadLettersOn(db),
    ...controlsOn(db),
  };
}

/** Connects, adds one job and disconnects. For more than a few, use `makeWorkerUtils`. */
export async function addJobAdhoc<Ref extends TaskRef = string>(
  options: WorkerUtilsOptions,
  identifier: Ref,
  payload: PayloadOf<Ref>,
  spec?: TaskSpec,
): Promise<Job> {
  const utils = await makeWorkerUtils(options);
  try {
    return await utils.addJob(identifier, payload, spec);
  } finally {
    await utils.release();
  }
}
