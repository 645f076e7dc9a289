-- Moves jobs to the dead letters. After a truncate or a restore an older letter may have the same id.
-- That one is kept, under an id far above any job's.
create function @schema.howdah_bury(job_ids bigint[]) returns void
language sql as $body$
  update @schema.howdah_dead_letters
  set id = array_position(job_ids, id) + (select greatest(max(id), 1e15) from @schema.howdah_dead_letters)
  where id = any (job_ids);

  with job as (delete from @schema._private_jobs where id = any (job_ids) returning *)
  insert into @schema.howdah_dead_letters
  select id, (select identifier from @schema._private_tasks where id = job.task_id),
         (select queue_name from @schema._private_job_queues where id = job.job_queue_id),
         payload, priority, run_at, attempts, max_attempts, last_error, created_at, updated_at, key,
         revision, flags
  from job
$body$;
