// The queue as an operator sees it. Every count is bounded, so that none reads a table of millions.

import { adHoc, onlyRow } from "./database.ts";
import type { Queryable } from "./database.ts";
import { IS_RETRYING, STARTED_AT, TASK_NAME } from "./job-info.ts";

/** Counts stop here. */
export const COUNT_LIMIT = 10_000;
/** Each job counted is a read of the heap, so with many backlogs the tasks' counts stop sooner. */
const SHALLOW_LIMIT = 1_000;
const MAX_DEEP_COUNTS = 5;
const MAX_TASKS = 1_000;

export interface TaskSummary {
  task: string;
  queued: number;
  scheduled: number;
  /** Those of the queued and scheduled jobs that have failed before; and of these, the queued ones. */
  retrying: number;
  retryingDue: number;
  running: number;
  failed: number;
  dead: number;
  oldestDueAt: Date | null;
  paused: boolean;
  policy: object | null;
  /** Where its counts stop. It is the same for all tasks. */
  countLimit: number;
}

const [DUE, NOT_DUE] = ["run_at <= now()", "run_at > now()"];

const waiting = (when: string, limit: number): string => `
  select count(*)::integer from (
    select from stream, lateral (
      select from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and priority = stream.level
        and num_nonnulls(job_queue_id) = stream.lane and task_id = stream.stream_task_id
        and run_at >= stream.earliest and ${when}
      order by run_at limit ${limit}
    ) as job
    where stream.stream_task_id = task.id limit ${limit}
  ) as jobs`;

const deepened = (column: string, when: string): string => `
  case when ${column} = ${SHALLOW_LIMIT} and up_to > ${SHALLOW_LIMIT}
    then (${waiting(when, COUNT_LIMIT)}) else ${column} end as ${column}`;

// Failed jobs have no index by task, so the newest are counted once for all tasks.
const TASKS = adHoc(
  "summarise tasks",
  `with stream as materialized (
     select * from @schema.howdah_streams()
   ), running as materialized (
     select task_id, count(*) from @schema._private_jobs where num_nonnulls(locked_at) = 1 group by 1
   ), failed as materialized (
     select task_id, count(*) from (
       select task_id from @schema._private_jobs
       where attempts >= max_attempts and num_nonnulls(locked_at) = 0
       order by id desc limit ${10 * COUNT_LIMIT}
     ) as newest group by 1
   ), named as (
     select coalesce(identifier, name) as identifier, id, name is not null as paused
     from @schema._private_tasks
     full join (select name from @schema.howdah_pauses where kind = 'task') as pause on name = identifier
     order by 1 limit ${MAX_TASKS}
   ), task as materialized (
     select *, (${waiting(DUE, SHALLOW_LIMIT)}) as queued,
            (${waiting(NOT_DUE, SHALLOW_LIMIT)}) as scheduled
     from named as task
   ), bound as materialized (
     select case when sum(queued / ${SHALLOW_LIMIT} + scheduled / ${SHALLOW_LIMIT}) > ${MAX_DEEP_COUNTS}
       then ${SHALLOW_LIMIT} else ${COUNT_LIMIT} end as up_to
     from task
   )
   select identifier as task, ${deepened("queued", DUE)}, ${deepened("scheduled", NOT_DUE)},
          retries.*,
          least(coalesce(running.count, 0), up_to)::integer as running,
          least(coalesce(failed.count, 0), up_to)::integer as failed,
          (select count(*)::integer from (
             select from @schema.howdah_dead_letters where task_identifier = task.identifier
             order by id limit up_to
           ) as letters) as dead,
          (select min(earliest) from stream
           where stream_task_id = task.id and earliest <= now() and isfinite(earliest)) as "oldestDueAt",
          paused, up_to as "countLimit",
          (select policy from @schema.howdah_task_policies where identifier = task.identifier)
   from task cross join bound cross join lateral (
     select count(*)::integer as retrying, count(*) filter (where ${DUE})::integer as "retryingDue" from (
       select run_at from @schema._private_jobs as job where task_id = task.id and ${IS_RETRYING}
       order by task_id, id limit up_to
     ) as jobs
   ) as retries
   left join running on running.task_id = task.id left join failed on failed.task_id = task.id
   order by 1`,
);

export function summariseTasks(db: Queryable): Promise<TaskSummary[]> {
  return db.query(TASKS);
}

const DEPTH = adHoc("read depth", "select @schema.howdah_queue_depth() as depth");

export async function readDepth(db: Queryable): Promise<number> {
  return onlyRow(await db.query<{ depth: number }>(DEPTH)).depth;
}

export interface NodeSummary {
  id: string;
  /** A stock node is known only by the locks that it holds. */
  kind: "howdah" | "stock";
  alive: boolean | null;
  hostname: string | null;
  pid: number | null;
  version: string | null;
  slots: number | null;
  threads: number | null;
  startedAt: Date | null;
  heartbeatAt: Date | null;
  tasks: string[];
  lockedJobs: number;
  lockedQueues: number;
  oldestLockAt: Date | null;
}

export const IS_ALIVE = "not is_dead and heartbeat_at + lease_timeout > now()";

const NODES = adHoc(
  "summarise nodes",
  `with holder as (
     select locked_by as id, sum(jobs)::integer as jobs, sum(queues)::integer as queues,
            min(locked_at) as oldest
     from (
       select locked_by, ${STARTED_AT} as locked_at, 1 as jobs, 0 as queues
       from @schema._private_jobs as job where num_nonnulls(locked_at) = 1
       union all
       select locked_by, locked_at, 0, 1 from @schema._private_job_queues where locked_at is not null
     ) as lock
     where locked_by is not null group by 1
   )
   select id, case when node.id is null then 'stock' else 'howdah' end as kind, ${IS_ALIVE} as alive,
          hostname, pid, version, slots, threads, started_at as "startedAt", heartbeat_at as "heartbeatAt",
          array(select jsonb_object_keys(tasks) order by 1) as tasks,
          coalesce(jobs, 0) as "lockedJobs", coalesce(queues, 0) as "lockedQueues", oldest as "oldestLockAt"
   from @schema.howdah_nodes as node full join holder using (id)
   order by kind, started_at, id`,
);

export function summariseNodes(db: Queryable): Promise<NodeSummary[]> {
  return db.query(NODES);
}

/** A job that may have hung. */
export interface LongRun {
  id: string;
  task: string;
  startedAt: Date;
  queueName: string | null;
  /** The due jobs that wait for it in its named queue, counted up to 1,000. */
  heldUp: number;
}

const LONG_RUNS = adHoc(
  "find long runs",
  `select job.id::text, ${TASK_NAME} as task,
          started_at as "startedAt",
          (select queue_name from @schema._private_job_queues where id = job.job_queue_id) as "queueName",
          (select count(*)::integer from (
             select run_at from @schema._private_jobs
             where locked_at is null and attempts < max_attempts and job_queue_id = job.job_queue_id
             order by priority, run_at, id limit ${SHALLOW_LIMIT}
           ) as jobs where ${DUE}) as "heldUp"
   from (
     select id, task_id, job_queue_id, started_at from @schema._private_jobs as job,
       lateral (select ${STARTED_AT} as started_at) as run
     where num_nonnulls(locked_at) = 1 and started_at < now() - interval '5 minutes'
       and locked_by in (select id from @schema.howdah_nodes where ${IS_ALIVE})
     order by job_queue_id is null, started_at, id limit 5
   ) as job
   order by job_queue_id is null, started_at, job.id`,
);

/** Up to five of the jobs that live Howdah nodes have run for over five minutes: first those in named queues. */
export function findLongRuns(db: Queryable): Promise<LongRun[]> {
  return db.query(LONG_RUNS);
}

const LIVE_TASKS = adHoc(
  "read live tasks",
  `select distinct jsonb_object_keys(tasks) as name from @schema.howdah_nodes where ${IS_ALIVE}`,
);

export async function liveTaskNames(db: Queryable): Promise<string[]> {
  return (await db.query<{ name: string }>(LIVE_TASKS)).map(({ name }) => name);
}

// A Howdah node is marked dead in the same statement, so that it is fenced if it comes back.
const UNLOCK = adHoc(
  "unlock node",
  `with fenced as (update @schema.howdah_nodes set is_dead = true where id = $1)
   select @schema.force_unlock_workers(array[$1]), @schema.howdah_announce_jobs(1)`,
);

export async function unlockNode(db: Queryable, id: string): Promise<void> {
  await db.query(UNLOCK, [id]);
}

export interface QueueSummary {
  id: number;
  name: string;
  waiting: number;
  lockedBy: string | null;
  lockedAt: Date | null;
  paused: boolean;
}

// Hops through howdah_jobs_by_queue, so idle queues cost nothing.
const QUEUES = adHoc(
  "summarise queues",
  `with recursive hop (id) as (
     select $1::integer
     union all
     select next.job_queue_id from hop, lateral (
       select job_queue_id from @schema._private_jobs
       where locked_at is null and attempts < max_attempts and job_queue_id > hop.id
       order by job_queue_id limit 1
     ) as next
   )
   select queue.id, queue_name as name, locked_by as "lockedBy", locked_at as "lockedAt",
          (select count(*)::integer from (
             select from @schema._private_jobs
             where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
             order by priority, run_at, id limit ${COUNT_LIMIT}
           ) as jobs) as waiting,
          exists (select from @schema.howdah_pauses where kind = 'queue' and name = queue_name) as paused
   from (select id from hop offset 1 limit $2) as page
   join @schema._private_job_queues as queue using (id)
   order by queue.id`,
);

/** The named queues that have waiting jobs, from above the id `after`. */
export function summariseQueues(
  db: Queryable,
  after: number,
  limit: number,
): Promise<QueueSummary[]> {
  return db.query(QUEUES, [after, limit]);
}

const LAST_TICKS = adHoc(
  "read last ticks",
  'select identifier, last_execution as "lastTick" from @schema._private_known_crontabs order by 1',
);

export function readLastTicks(
  db: Queryable,
): Promise<{ identifier: string; lastTick: Date | null }[]> {
  return db.query(LAST_TICKS);
}
