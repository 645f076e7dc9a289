-- A long job's lock is moved forward now and then, so when it started is kept here. A row holds only while the
-- job has the same locked_at.
create table @schema.howdah_long_runs (
  job_id bigint primary key,
  started_at timestamptz not null,
  locked_at timestamptz not null
);
alter table @schema.howdah_long_runs enable row level security;
