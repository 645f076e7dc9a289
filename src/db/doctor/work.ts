import { adHoc, onlyRow } from "../database.ts";
import type { Operation, Queryable } from "../database.ts";

/** Without the index that would spare it, a statement reads no more jobs than this. */
export const SAMPLE_SIZE = 100_000;
export const COUNT_LIMIT = 1_000;
const MAX_STREAMS = 5_000;

export interface LiveNode {
  readonly tasks: string[];
}

const READ_NODES = adHoc(
  "read live nodes",
  `select array(select jsonb_object_keys(tasks)) as tasks from @schema.howdah_nodes
   where not is_dead and heartbeat_at + lease_timeout > clock_timestamp()`,
);

export function readLiveNodes(db: Queryable): Promise<LiveNode[]> {
  return db.query(READ_NODES);
}

export interface DueTask {
  readonly task: string;
  /** Counting may stop at COUNT_LIMIT. */
  readonly jobs: number;
  readonly waitSeconds: number;
}

export interface DueTasks {
  /** Longest wait first. */
  readonly tasks: DueTask[];
  /** Whether there are more jobs than were looked at. */
  readonly isPartial: boolean;
}

/** `steps` must define `due (task_id, jobs, earliest)`. A run_at may be -infinity. */
function dueTasks(name: string, steps: string, isPartial: string): Operation {
  return adHoc(
    name,
    `with recursive ${steps}, by_task as (
       select identifier as task, sum(jobs) as jobs,
              date_part('epoch', now() - greatest(min(earliest), 'epoch')) as "waitSeconds"
       from due join @schema._private_tasks on id = task_id
       where identifier <> all ($1) group by 1
     )
     select coalesce(json_agg(by_task order by "waitSeconds" desc, task), '[]') as tasks,
            ${isPartial} as "isPartial"
     from by_task`,
  );
}

// Steps through howdah_jobs_by_task as howdah_streams does, which an older release's schema lacks.
const DUE_BY_STREAM = dueTasks(
  "find due tasks",
  `hop (priority, lane, task_id, run_at) as (
     values ((-32768)::smallint, -1, 0, null::timestamptz)
     union all
     select next.* from hop, lateral (
       select priority, num_nonnulls(job_queue_id), task_id, run_at from @schema._private_jobs
       where locked_at is null and attempts < max_attempts
         and (priority, num_nonnulls(job_queue_id), task_id) > (hop.priority, hop.lane, hop.task_id)
       order by 1, 2, 3, 4 limit 1
     ) as next
   ), stream as (select * from hop limit ${MAX_STREAMS}), due as (
     select task_id, run_at as earliest, (
       select count(*) from (
         select from @schema._private_jobs
         where locked_at is null and attempts < max_attempts and run_at <= now()
           and priority = stream.priority and num_nonnulls(job_queue_id) = stream.lane
           and task_id = stream.task_id
         order by run_at, id limit ${COUNT_LIMIT}
       ) as jobs
     ) as jobs
     from stream where run_at <= now()
   )`,
  `(select count(*) from stream) = ${MAX_STREAMS}`,
);

// The front of graphile-worker's own index.
const DUE_BY_SAMPLE = dueTasks(
  "sample due tasks",
  `due as (
     select task_id, count(*) as jobs, min(run_at) as earliest from (
       select task_id, run_at from @schema._private_jobs where is_available and run_at <= now()
       order by priority, run_at limit ${SAMPLE_SIZE}
     ) as front group by 1
   )`,
  `(select coalesce(sum(jobs), 0) from due) = ${SAMPLE_SIZE}`,
);

/** The tasks that have due jobs, other than `served`. */
export async function readDueTasks(
  db: Queryable,
  served: readonly string[],
  hasTaskIndex: boolean,
): Promise<DueTasks> {
  return onlyRow(await db.query<DueTasks>(hasTaskIndex ? DUE_BY_STREAM : DUE_BY_SAMPLE, [served]));
}

export interface StockSigns {
  /** The tasks of the jobs that graphile-worker nodes hold. */
  readonly tasks: string[];
  readonly isListening: boolean;
}

// graphile-worker gives up a lock after four hours. It writes LISTEN in capitals, and Howdah does not.
function stockSigns(jobs: string): Operation {
  return adHoc(
    "find graphile-worker",
    `select array(
       select identifier from @schema._private_tasks where id in (
         select task_id from (select task_id, locked_at, locked_by from ${jobs} limit ${SAMPLE_SIZE}) as job
         where locked_at > now() - interval '4 hours' and locked_by ~ '^(worker|pool|otpool)-'
       )
     ) as tasks, exists (
       select from pg_stat_activity
       where datname = current_database() and starts_with(query, 'LISTEN "jobs:insert"')
     ) as "isListening"`,
  );
}

const SIGNS_BY_INDEX = stockSigns("@schema._private_jobs where num_nonnulls(locked_at) = 1");
const SIGNS_BY_SAMPLE = stockSigns("@schema._private_jobs");

/** graphile-worker's nodes do not register, so this is all that can be known of them. */
export async function readStockSigns(db: Queryable, hasLockIndex: boolean): Promise<StockSigns> {
  return onlyRow(await db.query<StockSigns>(hasLockIndex ? SIGNS_BY_INDEX : SIGNS_BY_SAMPLE));
}
