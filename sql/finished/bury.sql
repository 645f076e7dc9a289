create function @schema.howdah_bury(job_ids bigint[]) returns void
language sql as $body$
  with job as (delete from @schema._private_jobs where id = any (job_ids) returning *)
  insert into @schema.howdah_dead_letters
  select id, (select identifier from @schema._private_tasks where id = job.task_id),
         (select queue_name from @schema._private_job_queues where id = job.job_queue_id),
         payload, priority, run_at, attempts, max_attempts, last_error, created_at, updated_at, key,
         revision, flags
  from job
$body$;
