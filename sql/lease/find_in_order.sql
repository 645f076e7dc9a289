-- The usual way to find work: reads the first `reach` due jobs of graphile-worker's own index, in
-- (priority, run_at) order, and keeps those that the node may take.
--
-- Until a vacuum, the front of the index is full of finished jobs' entries. Given a bookmark, this
-- reads better priorities as ever, and then goes on from there. It misses whatever has appeared
-- before that place since, so the node must regularly do without.
create function @schema.howdah_find_in_order(
  gates @schema.howdah_gates, reach integer, bookmark_priority integer, bookmark_run_at timestamptz
) returns @schema.howdah_candidates
language plpgsql as $body$
declare
  -- One scan for each priority never reads future jobs. But priorities may be as many as jobs, so
  -- after this many the rest share a scan.
  single_levels constant integer := 16;
  level integer := -32769;
  earliest timestamptz;
  seen record;
  result @schema.howdah_candidates := ('{}', '{}', false);
begin
  for step in 0 .. single_levels loop
    select priority, run_at into seen from @schema._private_jobs
    where is_available and priority > level
      and priority < case when level < bookmark_priority then bookmark_priority else 32768 end
    order by priority, run_at limit 1;
    exit when not found and (level < bookmark_priority) is not true;
    level := coalesce(seen.priority, bookmark_priority);
    earliest := coalesce(seen.run_at, bookmark_run_at);
    continue when earliest > gates.due_at and step < single_levels;

    select count(*) as jobs, array_agg(job_tid) filter (where may_take) as job_tids,
           array_agg(job_queue_id) filter (where may_take) as queue_ids
    into seen
    from (
      (select ctid as job_tid, job_queue_id, @schema.howdah_may_take(job, gates) as may_take,
              priority, run_at, id
       from @schema._private_jobs as job
       where step < single_levels
         and is_available and priority = level and run_at between earliest and gates.due_at
       order by run_at limit reach)
      union all
      (select ctid, job_queue_id, @schema.howdah_may_take(job, gates), priority, run_at, id
       from @schema._private_jobs as job
       where step = single_levels and is_available and priority >= level and run_at <= gates.due_at
       order by priority, run_at limit reach)
      order by priority, run_at, id
    ) as due;
    result.job_tids := result.job_tids || seen.job_tids;
    result.queue_ids := result.queue_ids || seen.queue_ids;
    reach := reach - seen.jobs;
    exit when reach = 0;
  end loop;

  if array_remove(result.queue_ids, null) <> '{}' then
    select coalesce(array_agg(job_tid), '{}'), coalesce(array_agg(queue_id), '{}')
    into result.job_tids, result.queue_ids
    from unnest(result.job_tids, result.queue_ids) as job (job_tid, queue_id)
    where queue_id is null or queue_id in (select * from @schema.howdah_open_queues(result.queue_ids, gates));
  end if;
  result.is_cut := reach = 0;
  return result;
end
$body$;
