import { onlyRow } from "./database.ts";
import type { Database, Operation, Queryable } from "./database.ts";
import type { DbJob } from "./job.ts";
import { registerTasks } from "./names.ts";

// The first four are the schema's public functions, which pass over running jobs.

const COMPLETE: Operation = {
  name: "complete jobs",
  sql: "select * from @schema.complete_jobs($1)",
};

export function completeJobs(db: Queryable, ids: readonly string[]): Promise<DbJob[]> {
  return db.query(COMPLETE, [ids]);
}

const FAIL: Operation = {
  name: "permanently fail jobs",
  sql: "select * from @schema.permanently_fail_jobs($1, $2)",
};

export function permanentlyFailJobs(
  db: Queryable,
  ids: readonly string[],
  reason?: string,
): Promise<DbJob[]> {
  return db.query(FAIL, [ids, reason || null]);
}

export interface Rescheduling {
  runAt?: string | Date;
  priority?: number;
  attempts?: number;
  maxAttempts?: number;
}

// These two functions wake no node by themselves.
const RESCHEDULE: Operation = {
  name: "reschedule jobs",
  sql: `select job.* from @schema.howdah_announce_jobs(cardinality($1::bigint[])),
                          @schema.reschedule_jobs($1, $2, $3, $4, $5) as job`,
};

export function rescheduleJobs(
  db: Queryable,
  ids: readonly string[],
  { runAt, priority, attempts, maxAttempts }: Rescheduling,
): Promise<DbJob[]> {
  return db.query(RESCHEDULE, [ids, runAt || null, priority, attempts, maxAttempts || null]);
}

const COUNT_RESCHEDULED: Operation = {
  name: "reschedule and count jobs",
  sql: `select count(*)::integer from (${RESCHEDULE.sql}) as job`,
};

/** As `rescheduleJobs`, without reading the payloads back. */
export async function rescheduleAndCount(
  db: Queryable,
  ids: readonly string[],
  { runAt, priority, attempts }: Rescheduling,
): Promise<number> {
  if (ids.length === 0) return 0;
  return onlyRow(
    await db.query<{ count: number }>(COUNT_RESCHEDULED, [ids, runAt, priority, attempts, null]),
  ).count;
}

// A workflow's stored steps, and a parent's idea of its child, would not fit another task.
const REASSIGN: Operation = {
  name: "give jobs to another task",
  isAdHoc: true,
  sql: `
    update @schema._private_jobs as job set task_id = $2, updated_at = now()
    where id = any ($1) and locked_at is null and (flags ? 'howdah.child') is not true
      and not exists (select from @schema.howdah_steps where job_id = job.id)
    returning id::text`,
};

/** Returns the ids of those that it moved. In a transaction, the task cannot be cleaned up meanwhile. */
export async function reassignJobs(
  transaction: Queryable,
  ids: readonly string[],
  task: string,
): Promise<string[]> {
  if (ids.length === 0) return [];
  const { id: taskId } = onlyRow(await registerTasks(transaction, [task]));
  return (await transaction.query<{ id: string }>(REASSIGN, [ids, taskId])).map(({ id }) => id);
}

// Moved by one amount, so that they keep their order.
const MAKE_DUE: Operation = {
  name: "make scheduled jobs due",
  isAdHoc: true,
  sql: `
    with scheduled as (
      select id, max(run_at) over () - now() as lead from @schema._private_jobs
      where is_available and run_at > now() and run_at < '9999-01-01'
        and task_id in (select id from @schema._private_tasks where identifier = any ($1))
    )
    update @schema._private_jobs as job set run_at = run_at - lead
    from scheduled where job.id = scheduled.id returning 1`,
};

/** Returns whether these tasks had any. */
export async function makeScheduledJobsDue(db: Queryable, tasks: string[]): Promise<boolean> {
  return (await db.query(MAKE_DUE, [tasks])).length > 0;
}

const FORCE_UNLOCK: Operation = {
  name: "force unlock workers",
  sql: "select @schema.force_unlock_workers($1), @schema.howdah_announce_jobs(1)",
};

export async function forceUnlockWorkers(db: Queryable, ids: readonly string[]): Promise<void> {
  await db.query(FORCE_UNLOCK, [ids]);
}

const DELETE_EXHAUSTED: Operation = {
  name: "delete exhausted jobs",
  isAdHoc: true,
  sql: "delete from @schema._private_jobs where attempts >= max_attempts and locked_at is null",
};

export async function deleteExhaustedJobs(db: Queryable): Promise<void> {
  await db.query(DELETE_EXHAUSTED);
}

// No foreign key ties a job to its task or queue, so deleting a name that an uncommitted add has
// just looked up would strand that job. The table lock waits for such adds, but only briefly, since
// everyone else queues up behind it.
const lockNames = (table: string): Operation => ({
  name: `lock ${table}`,
  isAdHoc: true,
  sql: `set local lock_timeout = '500ms'; lock table @schema.${table}`,
});

const DELETE_UNUSED_TASKS: Operation = {
  name: "delete unused tasks",
  sql: `
    delete from @schema._private_tasks
    where identifier <> all ($1::text[])
      and id not in (select distinct task_id from @schema._private_jobs)`,
};

export async function deleteUnusedTasks(db: Database, keep: readonly string[]): Promise<void> {
  await db.transaction(async (transaction) => {
    await transaction.query(lockNames("_private_tasks"));
    await transaction.query(DELETE_UNUSED_TASKS, [keep]);
  });
}

// A set difference, as no plan for it is quadratic however stale the statistics are.
const DELETE_UNUSED_QUEUES: Operation = {
  name: "delete unused queues",
  sql: `
    delete from @schema._private_job_queues
    where id = any (array(
      select id from @schema._private_job_queues where locked_at is null
      except select job_queue_id from @schema._private_jobs
    ))`,
};

export async function deleteUnusedQueues(db: Database): Promise<void> {
  await db.transaction(async (transaction) => {
    await transaction.query(lockNames("_private_job_queues"));
    await transaction.query(DELETE_UNUSED_QUEUES);
  });
}
