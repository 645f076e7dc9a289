-- A workflow's job has the flag howdah.workflow for as long as the steps under its id are its own. An add
-- that replaces the job overwrites its flags, and so starts it afresh.
create table @schema.howdah_steps (
  job_id bigint not null,
  name text not null,
  -- run, transaction, call, map, sleep or signal.
  kind text not null,
  -- waiting; ready, once the job has been woken for it; done; or failed, to be taken up by a retry.
  state text not null,
  value json,
  -- The end of a sleep, or a signal's timeout.
  wakes_at timestamptz,
  -- A map that waits for all its children, however they end.
  settles boolean not null default false,
  started_at timestamptz not null,
  finished_at timestamptz,
  primary key (job_id, name)
);
create index howdah_steps_awaited on @schema.howdah_steps (job_id) where state = 'waiting' and kind <> 'sleep';
alter table @schema.howdah_steps enable row level security;

-- The jobs that a step has added, and their receipts.
create table @schema.howdah_children (
  job_id bigint not null,
  step text not null,
  place integer not null,
  child_id bigint not null,
  -- Of the task and payload of a child with a key, which a later add could overwrite.
  content_hash text,
  -- Null until it has ended: completed, failed, cancelled or lost.
  outcome text,
  result json,
  error text,
  primary key (job_id, step, place)
);
create index howdah_children_pending on @schema.howdah_children (child_id) where outcome is null;
create index howdah_children_unsuccessful on @schema.howdah_children (job_id, step, outcome)
where outcome is distinct from 'completed';
alter table @schema.howdah_children enable row level security;

-- Signals that no step has taken yet.
create table @schema.howdah_signals (
  job_id bigint not null,
  name text not null,
  id bigint generated always as identity,
  payload json not null,
  primary key (job_id, name, id)
);
alter table @schema.howdah_signals enable row level security;

-- Children that their workflow has given up, until they have been cancelled.
create table @schema.howdah_unwanted_children (
  child_id bigint primary key
);
alter table @schema.howdah_unwanted_children enable row level security;
