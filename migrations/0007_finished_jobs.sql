-- What is kept of jobs that have left the queue, and what running ones report.

create table @schema.howdah_dead_letters (
  id bigint primary key,
  task_identifier text not null,
  queue_name text,
  payload json not null,
  priority smallint not null,
  run_at timestamptz not null,
  attempts smallint not null,
  max_attempts smallint not null,
  last_error text,
  created_at timestamptz not null,
  updated_at timestamptz not null,
  key text,
  revision integer not null,
  flags jsonb,
  failed_at timestamptz not null default now()
);
create index howdah_dead_letters_by_task on @schema.howdah_dead_letters (task_identifier, id);
alter table @schema.howdah_dead_letters enable row level security;

create table @schema.howdah_history (
  id bigint primary key,
  task_identifier text not null,
  queue_name text,
  payload json not null,
  priority smallint not null,
  run_at timestamptz not null,
  attempts smallint not null,
  max_attempts smallint not null,
  last_error text,
  created_at timestamptz not null,
  key text,
  flags jsonb,
  outcome text not null check (outcome in ('completed', 'failed', 'cancelled')),
  result json,
  -- When the last attempt was leased, and how long its handler ran.
  started_at timestamptz,
  duration_ms double precision,
  finished_at timestamptz not null,
  expires_at timestamptz not null
);
create index howdah_history_by_expiry on @schema.howdah_history (expires_at);
alter table @schema.howdah_history enable row level security;

create table @schema.howdah_progress (
  job_id bigint primary key,
  progress json not null
);
alter table @schema.howdah_progress enable row level security;

-- Leased jobs that someone has cancelled. Whoever frees such a job ends it instead.
create table @schema.howdah_cancellations (
  job_id bigint primary key
);
alter table @schema.howdah_cancellations enable row level security;

-- Deletes jobs, and records in the history those with a positive `keep_ms`. The arrays are parallel.
create function @schema.howdah_archive(
  job_ids bigint[], ending text, results json[], ran_ms double precision[], keep_ms double precision[]
) returns void
language plpgsql
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_hashjoin = off set enable_mergejoin = off
as $body$
begin
  with job as (
    delete from @schema._private_jobs as job
    using unnest(job_ids, results, ran_ms, keep_ms) as given (id, result, ran, keep)
    where job.id = given.id
    returning job.*, given.result, given.ran, given.keep
  )
  insert into @schema.howdah_history
  select id, (select identifier from @schema._private_tasks where id = job.task_id),
         case when job_queue_id is not null then
           (select queue_name from @schema._private_job_queues where id = job.job_queue_id)
         end,
         payload, priority, run_at, attempts, max_attempts, last_error, created_at, key, flags,
         ending, result, locked_at, ran, statement_timestamp(),
         statement_timestamp() + keep * interval '1 millisecond'
  from job where keep > 0
  on conflict (id) do nothing;
end
$body$;

-- A cancelled job is always remembered for a day, so that whoever waits for it hears why it ended.
create function @schema.howdah_archive_cancelled(job_id bigint, ran_ms double precision) returns void
language sql as $body$
  delete from @schema.howdah_cancellations as cancelled
  where cancelled.job_id = howdah_archive_cancelled.job_id;
  select @schema.howdah_archive(array[job_id], 'cancelled', null, array[ran_ms], '{86400000}');
$body$;

create function @schema.howdah_bury(job_ids bigint[]) returns void
language sql as $body$
  with job as (delete from @schema._private_jobs where id = any (job_ids) returning *)
  insert into @schema.howdah_dead_letters
  select id, (select identifier from @schema._private_tasks where id = job.task_id),
         (select queue_name from @schema._private_job_queues where id = job.job_queue_id),
         payload, priority, run_at, attempts, max_attempts, last_error, created_at, updated_at, key,
         revision, flags
  from job
$body$;

-- Moves to the dead letters the jobs that a stock node or a crash left without attempts, found by
-- howdah_jobs_exhausted. `wanted` says by task whether to; other tasks go by their published policy,
-- and else by `otherwise`. Returns how many moved.
--
-- Replacing or removing a job also leaves it without attempts, but takes its key and moves its
-- updated_at. Whatever looks like that stays where it is.
create function @schema.howdah_sweep_dead_letters(wanted jsonb, otherwise boolean, step integer)
returns integer
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  task_ids constant integer[] := array(
    select task.id from @schema._private_tasks as task
    left join @schema.howdah_task_policies as published using (identifier)
    where coalesce(
      (wanted ->> identifier)::boolean, (published.policy ->> 'deadLetter')::boolean,
      otherwise and (published.policy ->> 'discardFailed')::boolean is not true
    )
  );
  job_ids constant bigint[] := array(
    select id from @schema._private_jobs as job
    where attempts >= max_attempts and num_nonnulls(locked_at) = 0 and task_id = any (task_ids)
      and (key is not null or updated_at = created_at)
      and not exists (select from @schema.howdah_cancellations where job_id = job.id)
    order by id limit step
    for update skip locked
  );
begin
  perform @schema.howdah_bury(job_ids);
  return cardinality(job_ids);
end
$body$;

-- Puts dead letters back in the queue under their own ids, with all their attempts. One whose key a
-- newer job has taken goes back without it. Returns how many did.
create function @schema.howdah_requeue(letter_ids bigint[]) returns integer
language plpgsql as $body$
declare
  letter @schema.howdah_dead_letters;
  requeued integer := 0;
  is_keyed boolean;
begin
  for letter in
    with taken as (delete from @schema.howdah_dead_letters where id = any (letter_ids) returning *)
    select * from taken order by id
  loop
    -- A cleanup may have deleted the names.
    insert into @schema._private_tasks (identifier) select letter.task_identifier
    where not exists (select from @schema._private_tasks where identifier = letter.task_identifier)
    on conflict do nothing;
    insert into @schema._private_job_queues (queue_name) select letter.queue_name
    where letter.queue_name is not null
      and not exists (select from @schema._private_job_queues where queue_name = letter.queue_name)
    on conflict do nothing;

    foreach is_keyed in array array[true, false] loop
      insert into @schema._private_jobs (
        id, task_id, job_queue_id, payload, priority, max_attempts, last_error, created_at,
        updated_at, key, revision, flags
      ) overriding system value
      values (
        letter.id, (select id from @schema._private_tasks where identifier = letter.task_identifier),
        (select id from @schema._private_job_queues where queue_name = letter.queue_name),
        letter.payload, letter.priority, letter.max_attempts, letter.last_error, letter.created_at,
        letter.created_at, case when is_keyed then letter.key end, letter.revision, letter.flags
      )
      on conflict (key) do nothing;
      exit when found;
    end loop;
    requeued := requeued + 1;
  end loop;

  if requeued > 0 then
    perform @schema.howdah_announce_jobs(requeued);
  end if;
  return requeued;
end
$body$;

-- Ends a job inside its handler's own transaction. False if the node no longer holds it, in which
-- case the caller must roll back.
create function @schema.howdah_complete_held(
  job_id bigint, node_id text, attempt integer, job_result json, ran_ms double precision,
  keep_ms double precision
) returns boolean
language plpgsql as $body$
begin
  -- If the node froze now, its lock on the row would keep the job from being recovered. A worker that
  -- is not registered may be inside its caller's transaction, which the setting would outlast.
  perform set_config('idle_in_transaction_session_timeout', '10s', true)
  from @schema.howdah_nodes where id = node_id;
  perform from @schema._private_jobs
  where id = job_id and locked_by = node_id and attempts >= attempt
    and (attempts = attempt or (key is null and attempts = max_attempts))
  for update;
  -- Only a new statement sees what was committed while that one waited for the row.
  if not found or exists (select from @schema.howdah_nodes where id = node_id and is_dead) or exists (
    select from @schema.howdah_cancellations as cancelled
    where cancelled.job_id = howdah_complete_held.job_id
  ) then
    return false;
  end if;
  perform @schema.howdah_archive(
    array[job_id], 'completed', array[job_result], array[ran_ms], array[keep_ms]);
  return true;
end
$body$;

-- Cancels a job. Returns 'cancelled', 'cancelling' if a node holds it, or null if it is not queued.
create function @schema.howdah_cancel_job(job_id bigint) returns text
language plpgsql as $body$
declare
  is_leased boolean;
begin
  select locked_at is not null into is_leased from @schema._private_jobs where id = job_id for update;
  if not found then
    return null;
  elsif not is_leased then
    perform @schema.howdah_archive_cancelled(job_id, null);
    return 'cancelled';
  end if;

  -- Without attempts, not even a stock node will try it again.
  update @schema._private_jobs set attempts = max_attempts, key = null, updated_at = now()
  where id = job_id;
  insert into @schema.howdah_cancellations values (job_id) on conflict do nothing;
  perform pg_notify('howdah:control', 'cancel');
  return 'cancelling';
end
$body$;
