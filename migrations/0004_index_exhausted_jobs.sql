-- Jobs that will not run again.
create index concurrently howdah_jobs_exhausted
  on @schema._private_jobs (id)
  where attempts >= max_attempts and num_nonnulls(locked_at) = 0;
