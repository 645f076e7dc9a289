-- The next jobs of open named queues, about `wanted` in all. It hops from queue to queue in
-- howdah_jobs_by_queue, so a backlog costs one probe however deep, and an idle queue nothing. It
-- starts at a random queue, so that all take turns if there are too many to compare.
create function @schema.howdah_find_queues(gates @schema.howdah_gates, wanted integer)
returns table (job_tid tid, queue_id integer, priority smallint, run_at timestamptz)
language sql as $body$
  with recursive pivot (id) as materialized (
    select floor(random() * max(id))::integer from @schema._private_job_queues
  ), hop (id, last_id, is_start) as (
    select half.*, true from pivot, lateral (values (pivot.id, 2147483647), (0, pivot.id)) as half
    union all
    select next.job_queue_id, hop.last_id, false from hop, lateral (
      select job_queue_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and job_queue_id > hop.id and job_queue_id <= hop.last_id
      order by job_queue_id limit 1
    ) as next
  ), open as materialized (
    select queue.id from hop, @schema.howdah_open_queues(array[hop.id], gates) as queue (id)
    where not hop.is_start and exists (select from @schema.howdah_queue_front(queue.id, 1, gates))
    limit wanted + 200
  )
  select job.job_tid, open.id, job.priority, job.run_at
  from (select ceil(wanted / nullif(count(*), 0)::real)::bigint from open) as share (jobs), open,
       @schema.howdah_queue_front(open.id, share.jobs, gates) as job
$body$;
