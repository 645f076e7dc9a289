import { parseExactly } from "../support/exact-json.ts";
import type { Operation, Queryable } from "./database.ts";
import type { Failure } from "./failures.ts";
import type { StepInfo } from "./workflows.ts";

/**
 * `queued` is due and `scheduled` is not yet. `failed` has no attempts left; `dead` has moved to the
 * dead letters. A workflow is `waiting` for a time, a signal or its children.
 */
export type JobState = (typeof JOB_STATES)[number];

export const JOB_STATES = [
  "queued",
  "scheduled",
  "waiting",
  "running",
  "completed",
  "failed",
  "dead",
  "cancelled",
] as const;

/** Why a job that is due has not started. */
export interface Hindrance {
  reason: "paused" | "no-node" | "queue" | "limit" | "no-slot" | "none";
  message: string;
}

/** A job, wherever it is now. */
export interface JobInfo<Result = unknown> {
  id: string;
  task: string;
  state: JobState;
  /** It has failed and will be tried again. Its state is then `queued` or `scheduled`. */
  retrying: boolean;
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
  /** Only `getJob` gives these: the last five failed attempts, newest first; and for a queued job, why it is. */
  failures?: Failure[];
  hindrance?: Hindrance;
  /** Likewise, and only for a workflow that has begun. */
  steps?: StepInfo[];
  waitingFor?: string[];
}

const COMMON = `
  job.id::text as id, job.payload, job.priority, job.max_attempts as "maxAttempts",
  job.key, job.flags, job.last_error as "lastError", job.created_at as "createdAt",
  job.run_at as "runAt", (select progress from @schema.howdah_progress where job_id = job.id)`;

export const TASK_NAME = "(select identifier from @schema._private_tasks where id = job.task_id)";

export const IS_WAITING = `job.run_at > now() and job.flags ? 'howdah.workflow' and exists (
  select from @schema.howdah_steps
  where job_id = job.id and state = 'waiting' and (job.run_at = wakes_at or job.run_at >= '9999-01-01'))`;

/** It begins with the predicate of howdah_jobs_retrying. */
export const IS_RETRYING = `job.last_error is not null and job.attempts > 0 and job.attempts < job.max_attempts
  and num_nonnulls(job.locked_at) = 0 and (${IS_WAITING}) is not true`;

/** A table that has each task's newest retrying jobs, or those of the task $1. Their index is in order only within a task. */
export const newestRetrying = (limit: number, condition: string): string => `(
  select job.id, job.task_id, job.last_error from @schema._private_tasks as task, lateral (
    select id, task_id, last_error from @schema._private_jobs as job where task_id = task.id and ${IS_RETRYING} and ${condition}
    order by task_id desc, id desc limit ${limit}
  ) as job where $1::text is null or identifier = $1)`;

/** Of a job in the queue. */
export const STARTED_AT = `case when job.locked_at is not null then coalesce(
  (select started_at from @schema.howdah_long_runs where job_id = job.id and locked_at = job.locked_at), job.locked_at) end`;

// A job that fails for good is marked by taking all its attempts, however many it has made.
const attemptsMade = (isEnded: string): string => `
  coalesce(case when job.attempts >= job.max_attempts and ${isEnded} then (
    select case when error = left(job.last_error, 1000) then attempt end from @schema.howdah_failures
    where job_id = job.id order by failed_at desc limit 1
  ) end, job.attempts) as attempts`;

/** Each selects the columns of a JobInfo from a table that it calls `job`. */
export const FROM_QUEUE = `
  select ${COMMON}, ${attemptsMade("job.locked_at is null")}, ${IS_RETRYING} as retrying,
         ${TASK_NAME} as task,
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
         job.locked_by as "lockedBy", ${STARTED_AT} as "startedAt", null::timestamptz as "finishedAt",
         null::double precision as "durationMs", null::json as result
  from @schema._private_jobs as job`;

export const FROM_DEAD_LETTERS = `
  select ${COMMON}, ${attemptsMade("true")}, false as retrying,
         job.task_identifier as task, job.queue_name as "queueName", 'dead' as state,
         null as "lockedBy", null::timestamptz as "startedAt", job.failed_at as "finishedAt",
         null::double precision as "durationMs", null::json as result
  from @schema.howdah_dead_letters as job`;

// Its started_at is the last lock's time, which for a long job is later than the start.
export const FROM_HISTORY = `
  select ${COMMON}, ${attemptsMade("job.outcome = 'failed'")}, false as retrying,
         job.task_identifier as task, job.queue_name as "queueName", job.outcome as state,
         null as "lockedBy",
         least(job.started_at, job.finished_at - job.duration_ms * interval '1 millisecond') as "startedAt",
         job.finished_at as "finishedAt",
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

const FIND_JOB_EXACTLY: Operation = { ...FIND_JOB, parseJson: parseExactly };

/** With `isExact`, its JSON is as `parseExactly` gives it. */
export async function findJob(
  db: Queryable,
  id: string,
  isExact = false,
): Promise<JobInfo | undefined> {
  return (await db.query<JobInfo>(isExact ? FIND_JOB_EXACTLY : FIND_JOB, [id]))[0];
}

const ALL_QUEUED: Operation = { name: "read all jobs", sql: `${FROM_QUEUE} order by job.id` };

export function allQueuedJobs(db: Queryable): Promise<JobInfo[]> {
  return db.query(ALL_QUEUED);
}
