create table if not exists imports (
  id integer primary key generated always as identity,
  file text not null,
  -- The file's size and time of change. A place in one version means nothing in another.
  version text not null,
  job_id bigint,
  rows_done bigint not null default 0,
  finished_at timestamptz,
  unique (file, version)
);

create table if not exists readings (
  import_id integer not null,
  sensor text not null,
  taken_at timestamptz not null,
  value double precision not null
);
