-- Whether what a step waits for, other than a time, has happened.
create function @schema.howdah_is_step_ready(awaited @schema.howdah_steps) returns boolean
language plpgsql stable
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
begin
  if awaited.kind = 'signal' then
    return exists (select from @schema.howdah_signals where job_id = awaited.job_id and name = awaited.value #>> '{}');
  end if;
  return awaited.kind <> 'sleep' and (
    not exists (
      select from @schema.howdah_children as child
      where job_id = awaited.job_id and child.step = awaited.name and outcome is distinct from 'completed'
        and outcome is null
    ) or not awaited.settles and exists (
      select from @schema.howdah_children as child
      where job_id = awaited.job_id and child.step = awaited.name and outcome is distinct from 'completed'
        and outcome is not null
    )
  );
end
$body$;
