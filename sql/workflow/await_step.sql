-- Begins a step that waits, or looks at it again, and ends it if its wait is over. Until a signal's step is
-- done, its value is the signal's name. Returns no row if the lease is over.
create function @schema.howdah_await_step(
  workflow_id bigint, node_id text, leased_at bigint, step_name text, step_kind text, signal_name text,
  wait_ms double precision, wait_until timestamptz, settles_all boolean
) returns setof @schema.howdah_steps
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
declare
  -- The node may go by a clock of its own.
  time_now constant timestamptz := greatest(statement_timestamp(), to_timestamp(leased_at / 1e6::double precision));
  awaited @schema.howdah_steps;
  is_ready boolean;
  received json;
begin
  if @schema.howdah_hold_workflow(workflow_id, node_id, leased_at, true) <> 'held' then
    return;
  end if;
  insert into @schema.howdah_steps (job_id, name, kind, state, value, wakes_at, settles, started_at)
  values (workflow_id, step_name, step_kind, 'waiting', to_json(signal_name),
    date_trunc('milliseconds', coalesce(wait_until, time_now + wait_ms * interval '1 millisecond')),
    settles_all, statement_timestamp())
  on conflict (job_id, name) do update
  set state = case when howdah_steps.state = 'done' then 'done' else 'waiting' end, settles = settles_all
  returning * into awaited;

  is_ready := awaited.state <> 'done' and @schema.howdah_is_step_ready(awaited);
  if is_ready and step_kind = 'signal' then
    delete from @schema.howdah_signals where job_id = workflow_id and name = signal_name and id = (
      select min(id) from @schema.howdah_signals where job_id = workflow_id and name = signal_name
    ) returning payload into received;
  elsif is_ready then
    perform @schema.howdah_give_up_children(array[workflow_id], step_name);
    perform @schema.howdah_cancel_unwanted() where step_kind = 'map';
  end if;
  if is_ready or awaited.state <> 'done' and awaited.wakes_at <= time_now then
    update @schema.howdah_steps set state = 'done', value = received, finished_at = statement_timestamp()
    where job_id = workflow_id and name = step_name returning * into awaited;
  end if;
  return next awaited;
end
$body$;
