-- The last few failed attempts of each job, as Howdah nodes saw them.
create table @schema.howdah_failures (
  job_id bigint not null,
  failed_at timestamptz not null,
  attempt smallint not null,
  duration_ms real,
  node_id text not null,
  error text not null,
  -- Its frames, and the chain of causes.
  stack text
);
create index howdah_failures_by_job on @schema.howdah_failures (job_id, failed_at);
alter table @schema.howdah_failures enable row level security;
