-- What each task with unique.within has lately been given, so that a repeat can be told.
create table @schema.howdah_recent_adds (
  -- Of the task's name, and the job's key or payload.
  digest bytea primary key,
  job_id bigint,
  added_at timestamptz not null,
  expires_at timestamptz not null
);
create index howdah_recent_adds_by_expiry on @schema.howdah_recent_adds (expires_at);
alter table @schema.howdah_recent_adds enable row level security;
