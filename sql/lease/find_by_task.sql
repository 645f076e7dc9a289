-- Finds work behind a backlog that the node cannot take, which it steps over without reading. Each
-- of the node's streams in howdah_jobs_by_task gives its share of `reach`. If named queues that are
-- locked use up a stream's share, the others are found by howdah_find_queues.
create function @schema.howdah_find_by_task(gates @schema.howdah_gates, reach integer, wanted integer)
returns @schema.howdah_candidates
language plpgsql as $body$
declare
  result @schema.howdah_candidates;
begin
  with stream as materialized (
    select * from @schema.howdah_streams()
    where earliest <= gates.due_at and stream_task_id = any (gates.task_ids)
      and stream_task_id <> all (gates.held_task_ids)
    limit reach
  ), share (jobs) as materialized (
    select least(reach, greatest(50, 4 * reach / greatest(count(*), 1))) from stream
  ), seen as materialized (
    select job_tid, queue_id, level as priority, run_at, id, is_cut from share, stream, lateral (
      select * from @schema.howdah_stream_front(gates, stream_task_id, level, lane, earliest, share.jobs)
      where (gates.limits ? stream_task_id::text) is not true
      union all
      select * from @schema.howdah_limited_front(gates, stream_task_id, level, lane, earliest, share.jobs, wanted)
      where gates.limits ? stream_task_id::text
    ) as job
  ), open as materialized (
    select * from seen where queue_id is null or queue_id in (
      select * from @schema.howdah_open_queues((select array_agg(queue_id) from seen), gates)
    )
  ), best as (
    select job_tid, queue_id, priority, run_at, id from open
    union all
    select *, null from @schema.howdah_find_queues(gates, wanted)
    where exists (select from seen where is_cut and queue_id is not null)
      and (select count(queue_id) from open) < wanted
      and queue_id not in (select queue_id from open where queue_id is not null)
    order by priority, run_at, id limit reach
  )
  select coalesce(array_agg(job_tid), '{}'), coalesce(array_agg(queue_id), '{}'),
         count(*) = reach or exists (select from seen where is_cut)
           or (select count(*) from stream) = reach,
         array(select stream_task_id from stream)
  into result
  from best
  -- A worse priority must not overtake what was left unread in a better one.
  where priority <= (select coalesce(min(priority), 32767) from open where is_cut);
  return result;
end
$body$;
