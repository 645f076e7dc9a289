-- add_job, with the task's published defaults for whatever is left null.
create or replace function @schema.howdah_add_job(
  identifier text, payload json default null, queue_name text default null,
  run_at timestamptz default null, max_attempts integer default null, job_key text default null,
  priority integer default null, flags text[] default null, job_key_mode text default 'replace'
) returns @schema._private_jobs
language sql as $body$
  select @schema.howdah_add_job_with(
    null, identifier, payload, queue_name, run_at, max_attempts, job_key, priority, flags, job_key_mode, true
  )
$body$;

-- The same with `notify`. The first cannot be given another argument, as older releases install it too.
-- Every other place has the same type in both, so no call of the first becomes ambiguous.
create or replace function @schema.howdah_add_job(
  identifier text, payload json, notify boolean,
  run_at timestamptz default null, max_attempts integer default null, job_key text default null,
  priority integer default null, flags text[] default null, job_key_mode text default 'replace',
  queue_name text default null
) returns @schema._private_jobs
language sql as $body$
  select @schema.howdah_add_job_with(
    null, identifier, payload, queue_name, run_at, max_attempts, job_key, priority, flags, job_key_mode, notify
  )
$body$;
