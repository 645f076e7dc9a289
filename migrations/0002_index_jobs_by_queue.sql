-- Each named queue's waiting jobs in starting order. Jobs without a queue pay nothing for it.
create index concurrently howdah_jobs_by_queue
  on @schema._private_jobs (job_queue_id, priority, run_at, id)
  where locked_at is null and attempts < max_attempts and job_queue_id is not null;
