-- The named queues that have due jobs of these tasks. A deep queue could hide the others from a
-- bounded scan, so if that fills up it also hops through howdah_jobs_by_queue.
create function @schema.howdah_due_queues(task_ids integer[], up_to integer) returns setof integer
language sql stable as $body$
  with recursive seen as (
    select job_queue_id from @schema.howdah_due_jobs(task_ids, true, up_to)
  ), hop (id) as (
    select 0 where (select count(*) from seen) = up_to
    union all
    select next.job_queue_id from hop, lateral (
      select job_queue_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id > hop.id
      order by job_queue_id limit 1
    ) as next
  )
  select job_queue_id from seen
  union
  select id from (select id from hop limit up_to + 1) as queue
  where exists (
    select from (
      select task_id, run_at from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
      order by priority, run_at, id limit 20
    ) as front
    where front.task_id = any (task_ids) and front.run_at <= now()
  )
$body$;
