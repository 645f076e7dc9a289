-- A named queue's next jobs in starting order, from howdah_jobs_by_queue. Without that, only the first
-- is looked for, as a search for more might read every due job.
create function @schema.howdah_queue_front(queue_id integer, up_to bigint, gates @schema.howdah_gates)
returns table (job_tid tid, priority smallint, run_at timestamptz, is_held boolean, needs_slot boolean)
language sql stable as $body$
  (select ctid, priority, run_at, @schema.howdah_is_held(job, gates), @schema.howdah_needs_slot(job, gates)
  from @schema._private_jobs as job
  where gates.is_indexed and job_queue_id = queue_id and @schema.howdah_is_runnable(job, gates)
  order by priority, run_at, id limit up_to)
  union all
  (select ctid, priority, run_at, @schema.howdah_is_held(job, gates), @schema.howdah_needs_slot(job, gates)
  from @schema._private_jobs as job
  where not gates.is_indexed and is_available and job_queue_id + 0 = queue_id
    and @schema.howdah_is_runnable(job, gates)
  order by priority, run_at limit 1)
$body$;
