-- Jobs that have failed and will be tried again. A job that succeeds is never in it.
create index concurrently howdah_jobs_retrying
  on @schema._private_jobs (task_id, id)
  where last_error is not null and attempts > 0 and attempts < max_attempts and num_nonnulls(locked_at) = 0;
