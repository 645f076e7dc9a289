import { adHoc } from "./database.ts";
import type { Queryable } from "./database.ts";
import { IS_ALIVE } from "./overview.ts";

/** What bears on whether a due job can start. */
export interface Circumstances {
  readonly id: string;
  readonly isTaskPaused: boolean;
  readonly isQueuePaused: boolean;
  /** Who has its named queue locked, and for which job. */
  readonly queueHolder: string | null;
  readonly queueJobId: string | null;
  /** The due job of its named queue that goes first, if that is another. */
  readonly firstInQueueId: string | null;
  /** Its cap, if that is full. */
  readonly fullCap: number | null;
  readonly rateSpentUntil: Date | null;
  /** Of the live Howdah nodes that have its task. */
  readonly nodes: number;
  readonly slots: number;
  readonly freeSlots: number;
}

const keyUnder = (limit: string): string =>
  `coalesce(@schema.howdah_payload_field(job.payload, policy #> '{${limit},path}'), '')`;

const READ = adHoc(
  "read circumstances",
  `with leased as materialized (
     select id, job_queue_id, locked_by, priority, run_at from @schema._private_jobs where num_nonnulls(locked_at) = 1
   ), node as materialized (
     select tasks, slots, greatest(slots - coalesce(jobs, 0), 0) as free from @schema.howdah_nodes
     left join (select locked_by, count(*) as jobs from leased group by 1) as held on locked_by = id
     where ${IS_ALIVE}
   ), task as materialized (
     select id, identifier, policy, capacity.*, case when policy ? 'concurrency' then
              @schema.howdah_leased_by_key(id, policy #> '{concurrency,path}', null, null)
            end as leased_by_key
     from @schema._private_tasks left join @schema.howdah_task_policies using (identifier), lateral (
       select count(*)::integer as nodes, coalesce(sum(slots), 0)::integer as slots,
              coalesce(sum(free), 0)::integer as free
       from node where tasks ? identifier
     ) as capacity
     where id in (select task_id from @schema._private_jobs where id = any ($1))
   )
   select job.id::text, nodes, slots, free as "freeSlots", queue.locked_by as "queueHolder",
          exists (select from @schema.howdah_pauses where kind = 'task' and name = identifier) as "isTaskPaused",
          exists (select from @schema.howdah_pauses where kind = 'queue' and name = queue_name) as "isQueuePaused",
          (select id::text from leased where job_queue_id = queue.id order by priority, run_at, leased.id limit 1)
            as "queueJobId",
          (select nullif(id, job.id)::text from @schema._private_jobs as other
           where locked_at is null and attempts < max_attempts and job_queue_id = queue.id and run_at <= now()
           order by priority, run_at, other.id limit 1) as "firstInQueueId",
          (select cap from cast(policy #> '{concurrency,limit}' as integer) as cap
           where (leased_by_key -> ${keyUnder("concurrency")})::integer >= cap) as "fullCap",
          (select until from @schema.howdah_spent_budgets as spent
           where policy ? 'rateLimit' and spent.identifier = task.identifier and spent.key = ${keyUnder("rateLimit")}
             and until > now()) as "rateSpentUntil"
   from @schema._private_jobs as job join task on task.id = job.task_id
   left join @schema._private_job_queues as queue on queue.id = job.job_queue_id
   where job.id = any ($1)`,
);

export function readCircumstances(db: Queryable, ids: readonly string[]): Promise<Circumstances[]> {
  return db.query(READ, [ids]);
}
