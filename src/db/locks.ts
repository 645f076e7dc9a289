import { numberArray } from "./arrays.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import type { HeldIds } from "./nodes.ts";

// The new time is one that the node already knows, so that howdah_settle's bound always covers it.
const REFRESH: Operation = {
  name: "refresh locks",
  isAdHoc: true,
  sql: `
    with fresh as (
      select to_timestamp($2::bigint / 1e6::double precision) as stamp
    ), old as materialized (
      select id, locked_at from @schema._private_jobs
      where id = any ($3::bigint[]) and locked_by = $1
        and locked_at < (select stamp from fresh) - interval '10 minutes'
      for update skip locked
    ), jobs as (
      update @schema._private_jobs set locked_at = (select stamp from fresh)
      where id = any (array(select id from old))
    ), runs as (
      insert into @schema.howdah_long_runs as run select id, locked_at, stamp from old, fresh
      on conflict (job_id) do update set locked_at = excluded.locked_at,
        started_at = case when run.locked_at = excluded.started_at then run.started_at else excluded.started_at end
    ), queues as (
      update @schema._private_job_queues set locked_at = (select stamp from fresh)
      where id = any (array(
        select id from @schema._private_job_queues
        where id = any ($4::integer[]) and locked_by = $1
          and locked_at < (select stamp from fresh) - interval '10 minutes'
        for update skip locked
      ))
    )
    select (date_part('epoch', coalesce($5, clock_timestamp())) * 1e6)::bigint as now`,
};

/**
 * Moves old locks forward to `stamp`, out of reach of graphile-worker's four-hour sweep. Returns the
 * time now. Both are in microseconds since 1970.
 */
export async function refreshLocks(
  db: Queryable,
  nodeId: string,
  stamp: number,
  { jobIds, queueIds }: HeldIds,
  nodeNow: Date | null,
): Promise<number> {
  const values = [nodeId, stamp, numberArray(jobIds), numberArray(queueIds), nodeNow];
  return Number(onlyRow(await db.query<{ now: string }>(REFRESH, values)).now);
}

// Uses howdah_jobs_locked, and scans the queues. It runs every few minutes.
const SWEEP: Operation = {
  name: "sweep abandoned locks",
  isAdHoc: true,
  sql: `
    with jobs as (
      update @schema._private_jobs
      set locked_at = null, locked_by = null, run_at = greatest(run_at, coalesce($1, now()))
      where id = any (array(
        select id from @schema._private_jobs as job
        where num_nonnulls(locked_at) = 1 and locked_at < coalesce($1, now()) - interval '4 hours'
          and not exists (select from @schema.howdah_nodes where id = job.locked_by)
        for update skip locked
      ))
      returning id
    ), queues as (
      update @schema._private_job_queues set locked_at = null, locked_by = null
      where id = any (array(
        select id from @schema._private_job_queues as queue
        where locked_at < coalesce($1, now()) - interval '4 hours'
          and not exists (select from @schema.howdah_nodes where id = queue.locked_by)
        for update skip locked
      ))
    ), ended_runs as (
      delete from @schema.howdah_long_runs where job_id = any (array(
        select job_id from @schema.howdah_long_runs
        where locked_at < coalesce($1, now()) - interval '4 hours' for update skip locked
      ))
    )
    select count(*)::integer as freed from jobs`,
};

/** Frees four-hour-old locks of workers that never registered. Returns the number of jobs. */
export async function sweepAbandonedLocks(db: Queryable, nodeNow: Date | null): Promise<number> {
  return onlyRow(await db.query<{ freed: number }>(SWEEP, [nodeNow])).freed;
}
