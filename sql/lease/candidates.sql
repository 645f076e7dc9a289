-- Jobs that a lease may try to lock, best first.
create type @schema.howdah_candidates as (
  job_tids tid[],
  -- Parallel to job_tids; null for a job without a named queue.
  queue_ids integer[],
  -- The search stopped at its bound, so there may be more.
  is_cut boolean,
  -- Has at least the tasks of these jobs.
  task_ids integer[]
);
