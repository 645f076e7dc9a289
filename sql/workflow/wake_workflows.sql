-- Makes due the workflows whose waits are over. A node calls it after it has committed a child's receipt or
-- a workflow's going to sleep, so whoever commits last sees all, and children share no lock. A job that is
-- leased is left alone, as its own node will call this next.
create function @schema.howdah_wake_workflows(workflow_ids bigint[]) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
declare
  woken bigint[] := array(
    select id from @schema._private_jobs
    where id = any (array(
      select job_id from @schema.howdah_steps as step
      where job_id = any (workflow_ids) and state = 'waiting' and kind <> 'sleep'
        and @schema.howdah_is_step_ready(step)
    )) and case when locked_at is null then attempts < max_attempts end
    for no key update skip locked
  );
  ready record;
begin
  if woken = '{}' then
    return;
  end if;
  -- Once for each step: a deploy may have taken it out of the handler.
  for ready in
    update @schema.howdah_steps as step set state = 'ready'
    where job_id = any (woken) and state = 'waiting' and kind <> 'sleep' and @schema.howdah_is_step_ready(step)
    returning job_id, name, kind
  loop
    -- The siblings of a child that has failed may hold every slot.
    perform @schema.howdah_give_up_children(array[ready.job_id], ready.name) where ready.kind = 'map';
  end loop;
  update @schema._private_jobs set run_at = least(run_at, statement_timestamp()) where id = any (woken);
  perform @schema.howdah_announce_jobs(cardinality(woken));
end
$body$;
