-- Leased jobs, so that counting them, or finding a dead node's, does not read a table of millions.
-- The predicate is one that no other query implies by accident.
create index concurrently howdah_jobs_locked
  on @schema._private_jobs (task_id)
  where num_nonnulls(locked_at) = 1;
