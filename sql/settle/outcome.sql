-- One job's outcome, as src/tasks/outcome.ts describes it.
create type @schema.howdah_outcome as (
  id bigint,
  kind text,
  -- The key that it had when it was leased.
  job_key text,
  error text,
  delay_ms double precision,
  run_at timestamptz,
  -- The result of a job that is done; otherwise what remains of a batch.
  data json,
  -- Null if it never started.
  ran_ms double precision,
  -- How long the history keeps it.
  keep_ms double precision,
  -- What becomes of a job that failed for good: 'keep', 'dead-letter' or 'discard'.
  on_failure text,
  -- It may have brought its thread down, and is forgiven that once.
  is_crash_suspect boolean,
  -- The row's own count is lost when a job is ended early.
  attempt smallint,
  stack text
);
