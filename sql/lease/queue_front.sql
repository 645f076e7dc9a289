-- A named queue's next jobs in starting order, from howdah_jobs_by_queue.
create function @schema.howdah_queue_front(queue_id integer, up_to bigint, gates @schema.howdah_gates)
returns table (job_tid tid, priority smallint, run_at timestamptz, is_held boolean, needs_slot boolean)
language sql stable as $body$
  select ctid, priority, run_at, @schema.howdah_is_held(job, gates), @schema.howdah_needs_slot(job, gates)
  from @schema._private_jobs as job
  where job_queue_id = queue_id and @schema.howdah_is_runnable(job, gates)
  order by priority, run_at, id limit up_to
$body$;
