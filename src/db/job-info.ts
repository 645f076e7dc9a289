import type { Operation, Queryable } from "./database.ts";
import type { StepInfo } from "./workflows.ts";

/**
 * `queued` is due and `scheduled` is not yet. `failed` has no attempts left; `dead` has moved to the
 * dead letters. A workflow is `waiting` for a time, a signal or its children.
 */
export type JobState =
  "queued" | "scheduled" | "waiting" | "running" | "completed" | "failed" | "dead" | "cancelled";

/** A job, wherever it is now. */
export interface JobInfo<Result = unknown> {
  id: string;
  task: string;
  state: JobState;
  payload: unknown;
  queueName: string | null;
  priority: number;
  attempts: number;
  maxAttempts: number;
  key: string | null;
  flags: Record<string, true> | null;
  lastError: string | null;
  /** The node that is running it. */
  lockedBy: string | null;
  createdAt: Date;
  runAt: Date;
  /** When its present or last attempt was leased. */
  startedAt: Date | null;
  finishedAt: Date | null;
  durationMs: number | null;
  progress: unknown;
  result: Result | null;
  /** Only `getJob` gives these, and only for a workflow that has begun. */
  steps?: StepInfo[];
  waitingFor?: string[];
}

const COMMON = `
  job.id::text as id, job.payload, job.priority, job.attempts, job.max_attempts as "maxAttempts",
  job.key, job.flags, job.last_error as "lastError", job.created_at as "createdAt",
  job.run_at as "runAt", (select progress from @schema.howdah_progress where job_id = job.id)`;

export const IS_WAITING = `job.run_at > now() and job.flags ? 'howdah.workflow' and exists (
  select from @schema.howdah_steps
  where job_id = job.id and state = 'waiting' and (job.run_at = wakes_at or job.run_at >= '9999-01-01'))`;

/** Each selects the columns of a JobInfo from a table that it calls `job`. */
export const FROM_QUEUE = `
  select ${COMMON},
         (select identifier from @schema._private_tasks where id = job.task_id) as task,
         (select queue_name from @schema._private_job_queues where id = job.job_queue_id) as "queueName",
         case
           when job.locked_at is not null then 'running'
           when job.attempts >= job.max_attempts
             and exists (select from @schema.howdah_cancellations where job_id = job.id) then 'cancelled'
           when job.attempts >= job.max_attempts then 'failed'
           when ${IS_WAITING} then 'waiting'
           when job.run_at > now() then 'scheduled'
           else 'queued'
         end as state,
         job.locked_by as "lockedBy", job.locked_at as "startedAt", null::timestamptz as "finishedAt",
         null::double precision as "durationMs", null::json as result
  from @schema._private_jobs as job`;

export const FROM_DEAD_LETTERS = `
  select ${COMMON}, job.task_identifier as task, job.queue_name as "queueName", 'dead' as state,
         null as "lockedBy", null::timestamptz as "startedAt", job.failed_at as "finishedAt",
         null::double precision as "durationMs", null::json as result
  from @schema.howdah_dead_letters as job`;

export const FROM_HISTORY = `
  select ${COMMON}, job.task_identifier as task, job.queue_name as "queueName", job.outcome as state,
         null as "lockedBy", job.started_at as "startedAt", job.finished_at as "finishedAt",
         job.duration_ms as "durationMs", job.result
  from @schema.howdah_history as job`;

// One statement, so that a job on its way from one table to another is seen in one of them. After a
// truncate several jobs may have had the id, and the latest is meant.
const FIND_JOB: Operation = {
  name: "find job",
  isAdHoc: true,
  sql: `${[FROM_QUEUE, FROM_DEAD_LETTERS, FROM_HISTORY]
    .map((source) => `${source} where job.id = $1`)
    .join(" union all ")} order by "finishedAt" desc nulls first`,
};

export async function findJob(db: Queryable, id: string): Promise<JobInfo | undefined> {
  return (await db.query<JobInfo>(FIND_JOB, [id]))[0];
}

const ALL_QUEUED: Operation = { name: "read all jobs", sql: `${FROM_QUEUE} order by job.id` };

export function allQueuedJobs(db: Queryable): Promise<JobInfo[]> {
  return db.query(ALL_QUEUED);
}
