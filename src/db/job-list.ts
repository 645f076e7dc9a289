import { adHoc } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import {
  FROM_DEAD_LETTERS,
  FROM_HISTORY,
  FROM_QUEUE,
  IS_RETRYING,
  IS_WAITING,
} from "./job-info.ts";
import type { JobInfo, JobState } from "./job-info.ts";

/** Without the fields that may be large. */
export type JobSummary = Omit<
  JobInfo,
  "payload" | "result" | "progress" | "steps" | "waitingFor" | "failures"
>;

export interface ListFilter {
  state?: JobState;
  /** Only the jobs that have failed and will be tried again, or only the others. */
  retrying?: boolean;
  task?: string;
  queueName?: string;
}

/** Where a page ended: the id, and for waiting jobs the priority and `run_at` before it. */
export type Position = readonly [id: string, priority?: number, runAt?: string];

export const SUMMARY = `
  id, task, state, retrying, "queueName", priority, attempts, "maxAttempts", key, flags,
  left("lastError", 500) as "lastError", "lockedBy", "createdAt", "runAt", "startedAt", "finishedAt",
  "durationMs"`;

// $1 is the task, $2 the queue, $3 the limit, and the rest the position. The planner drops the
// conditions whose value is null.
const TASK_ID = "(select id from @schema._private_tasks where identifier = $1)";
const IN_QUEUE = `($2::text is null
  or job_queue_id = (select id from @schema._private_job_queues where queue_name = $2))`;
export const LIVE = `($1::text is null or task_id = ${TASK_ID}) and ${IN_QUEUE}`;
export const KEPT =
  "($1::text is null or task_identifier = $1) and ($2::text is null or queue_name = $2)";

function newestFirst(name: string, ...sources: string[]): Operation {
  const pages = sources.map(
    (source) => `(${source} and ($4::bigint is null or job.id < $4) order by job.id desc limit $3)`,
  );
  return adHoc(
    `list ${name} jobs`,
    `select ${SUMMARY} from (${pages.join(" union all ")}) as job order by id::bigint desc limit $3`,
  );
}

// In starting order, by merging the streams of howdah_jobs_by_task; a queue's by its own index.
function inStartingOrder(name: string, when: string): Operation {
  const waiting = `locked_at is null and attempts < max_attempts and ${when}
    and ($7::boolean is null or not (${IS_RETRYING}))`;
  return adHoc(
    `list ${name} jobs`,
    `with page as (
       (select job.* from @schema.howdah_streams() as stream, lateral (
          select id, priority, run_at from @schema._private_jobs as job
          where ${waiting} and priority = stream.level and num_nonnulls(job_queue_id) = stream.lane
            and task_id = stream.stream_task_id
            and (run_at, id) > (case when stream.level = $5 then $6::timestamptz else '-infinity' end, case when stream.level = $5 then $4::bigint else 0 end)
          order by run_at, id limit $3
        ) as job
        where $2::text is null and ($1::text is null or stream.stream_task_id = ${TASK_ID})
          and ($5::smallint is null or stream.level >= $5))
       union all
       (select id, priority, run_at from @schema._private_jobs as job
        where $2::text is not null and ${waiting} and ${LIVE}
          and ($5::smallint is null or (priority, run_at, id) > ($5, $6, $4))
        order by priority, run_at, id limit $3)
       order by priority, run_at, id limit $3
     )
     select ${SUMMARY}, to_json("runAt") #>> '{}' as "exactRunAt"
     from (${FROM_QUEUE} where job.id = any (array(select id from page))) as job
     order by priority, "runAt", id::bigint`,
  );
}

const live = (condition: string): string => `${FROM_QUEUE} where ${LIVE} and ${condition}`;
const history = (condition: string): string => `${FROM_HISTORY} where ${KEPT} and ${condition}`;
const DEAD = `${FROM_DEAD_LETTERS} where ${KEPT}`;
export const EXHAUSTED = "attempts >= max_attempts and num_nonnulls(locked_at) = 0";

// Materialised, or the planner would walk the primary key in search of the few that are locked.
const RUNNING = `job.id = any (array(
  select id from @schema._private_jobs where num_nonnulls(locked_at) = 1 and ${LIVE}))`;

const LISTS: Record<JobState | "all", Operation> = {
  all: newestFirst("all", live("true"), DEAD, history("true")),
  queued: inStartingOrder("queued", "run_at <= now()"),
  scheduled: inStartingOrder("scheduled", "run_at > now()"),
  waiting: newestFirst("waiting", live(`is_available and ${IS_WAITING}`)),
  running: newestFirst("running", live(RUNNING)),
  failed: newestFirst("failed", live(EXHAUSTED), history("outcome = 'failed'")),
  dead: newestFirst("dead", DEAD),
  completed: newestFirst("completed", history("outcome = 'completed'")),
  cancelled: newestFirst("cancelled", history("outcome = 'cancelled'")),
};

/** Whether an index gives the list straight away. Any other needs a search. */
export function isListable({ state, retrying }: ListFilter): boolean {
  return retrying === undefined || (!retrying && (state === "queued" || state === "scheduled"));
}

/** Waiting jobs come in starting order, and all others newest first. */
export async function listJobs(
  db: Queryable,
  { state, retrying, task, queueName }: ListFilter,
  after: Position | undefined,
  limit: number,
): Promise<{ jobs: JobSummary[]; last: Position | undefined }> {
  const isWaiting = state === "queued" || state === "scheduled";
  const [id, priority, runAt] = after ?? [];
  const values = [task, queueName, limit, id, ...(isWaiting ? [priority, runAt, retrying] : [])];
  const rows = await db.query<JobSummary & { exactRunAt?: string }>(LISTS[state ?? "all"], values);
  let last: Position | undefined;
  const jobs = rows.map(({ exactRunAt, ...job }) => {
    last = isWaiting ? [job.id, job.priority, exactRunAt] : [job.id];
    return job;
  });
  return { jobs, last };
}
