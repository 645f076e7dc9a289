-- The usual way to find work: reads the first `reach` due jobs of graphile-worker's own index, in
-- (priority, run_at) order, and keeps those that the node may take.
--
-- Until a vacuum, the front of the index is full of finished jobs' entries. Given a bookmark, this
-- reads better priorities as ever, and then goes on from there. It misses whatever has appeared
-- before that place since, so the node must regularly do without. It then also passes over rows that a
-- transaction which may still be open has locked: most likely another node's lease.
create function @schema.howdah_find_in_order(
  gates @schema.howdah_gates, reach integer, bookmark_priority integer, bookmark_run_at timestamptz
) returns @schema.howdah_candidates
language plpgsql as $body$
declare
  result @schema.howdah_candidates;
  open_age integer;
begin
  if bookmark_priority is not null then
    open_age := age((txid_snapshot_xmin(txid_current_snapshot()) & 4294967295)::text::xid);
  end if;
  select coalesce(array_agg(job_tid) filter (where may_take), '{}'),
         coalesce(array_agg(job_queue_id) filter (where may_take), '{}'), count(*) = reach,
         array_agg(task_id) filter (where may_take)
  into result
  from (
    select * from (
      -- A scan of one priority stops at its first future job.
      select due.* from @schema.howdah_priorities(16, bookmark_priority, bookmark_run_at), lateral (
        (select ctid as job_tid, job_queue_id, @schema.howdah_may_take(job, gates) as may_take,
                priority, run_at, id, task_id
         from @schema._private_jobs as job
         where not is_rest and is_available and priority = level and run_at between earliest and gates.due_at
           and (level = bookmark_priority and age(job.xmax) <= open_age) is not true
         order by run_at limit reach)
        union all
        (select ctid, job_queue_id, @schema.howdah_may_take(job, gates), priority, run_at, id, task_id
         from @schema._private_jobs as job
         where is_rest and is_available and priority >= level and run_at <= gates.due_at
         order by priority, run_at limit reach)
      ) as due
      limit reach
    ) as front
    order by priority, run_at, id
  ) as sorted;

  if array_remove(result.queue_ids, null) <> '{}' then
    select coalesce(array_agg(job_tid), '{}'), coalesce(array_agg(queue_id), '{}')
    into result.job_tids, result.queue_ids
    from unnest(result.job_tids, result.queue_ids) as job (job_tid, queue_id)
    where queue_id is null or queue_id in (select * from @schema.howdah_open_queues(result.queue_ids, gates));
  end if;
  return result;
end
$body$;
