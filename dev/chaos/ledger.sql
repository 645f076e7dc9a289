-- What lets the run send a statement again after a crash, and still have it take effect only once.

create table chaos_batches (first_key integer primary key);

-- The jobs that are to be cancelled, replaced or removed. `state` is null until that is done.
create table chaos_targets (key integer primary key, job_id bigint not null, state text);

-- The workflows that were added, and what workflow-tasks.js did for each.
create table chaos_flows (flow integer primary key, job_id bigint not null);
create table chaos_step_runs (flow integer, was_recorded boolean, was_held boolean);
create table chaos_writes (flow integer, step text, value integer);

-- Locks nothing of the job's beforehand, so that it races with leases as an application would.
create function chaos_intervene(target_key integer, kind text, job_key text, successor json)
returns chaos_targets
language plpgsql as $$
declare
  target chaos_targets;
  job graphile_worker._private_jobs;
  was_waiting boolean;
begin
  select * into strict target from chaos_targets where key = target_key for update;
  if target.state is not null then
    return target;
  end if;

  if kind = 'cancel' then
    -- All that cancelJob does.
    was_waiting := graphile_worker.howdah_cancel_job(target.job_id) = 'cancelled';
  elsif kind = 'remove' then
    job := graphile_worker.remove_job(job_key);
    was_waiting := job.id = target.job_id and job.locked_at is null;
  else
    -- graphile-worker's add_job, tried again if it adds nothing because of a lease at that moment.
    job := graphile_worker.howdah_add_job(
      successor ->> 'task', json_build_object('key', successor -> 'key', 'ms', successor -> 'ms'),
      successor ->> 'queue', max_attempts => (successor ->> 'maxAttempts')::integer, job_key => job_key
    );
    was_waiting := job.id = target.job_id;
    insert into chaos_targets values ((successor ->> 'key')::integer, job.id);
  end if;

  select * into job from graphile_worker._private_jobs where id = target.job_id;
  update chaos_targets
  set state = case
    when was_waiting then 'waiting' when job.locked_at is not null then 'leased' else 'ended'
  end
  where key = target_key
  returning * into target;
  return target;
end $$;
