-- Comes before each write of a workflow's pass, and locks its job's row. Returns 'held'; 'lost' if that
-- lease is over; or 'busy' if the row is locked and the caller would not wait.
--
-- An attempt that is given back repeats its number, so the lease's time is the fence. It changes only when
-- a long job's lock is refreshed, after ten minutes.
create function @schema.howdah_hold_workflow(workflow_id bigint, node_id text, leased_at bigint, waits boolean)
returns text
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
declare
  job record;
begin
  if waits then
    select locked_by, locked_at, flags into job from @schema._private_jobs where id = workflow_id for no key update;
  else
    select locked_by, locked_at, flags into job from @schema._private_jobs where id = workflow_id
    for no key update skip locked;
    if not found then
      return 'busy';
    end if;
  end if;
  if job.locked_by is distinct from node_id
    or (date_part('epoch', job.locked_at) * 1e6)::bigint - leased_at between 2 and 540e6
    or exists (select from @schema.howdah_nodes where id = node_id and is_dead)
    or exists (select from @schema.howdah_cancellations where job_id = workflow_id) then
    return 'lost';
  end if;

  if (job.flags ? 'howdah.workflow') is not true then
    perform @schema.howdah_restart_workflow(workflow_id);
    update @schema._private_jobs set flags = coalesce(flags, '{}') || '{"howdah.workflow": true}'
    where id = workflow_id;
  end if;
  return 'held';
end
$body$;
