-- Waiting jobs as "streams": one for each priority, lane (0 without a named queue, 1 with) and
-- task, each in starting order. A lease steps from stream to stream, so it never reads the jobs of
-- another task, or those that are not due.
--
-- The predicate spells out is_available. Queries that spell it the same way cannot be planned on
-- graphile-worker's indexes, whatever the statistics say.
create index concurrently howdah_jobs_by_task
  on @schema._private_jobs (priority, num_nonnulls(job_queue_id), task_id, run_at, id)
  where locked_at is null and attempts < max_attempts;
