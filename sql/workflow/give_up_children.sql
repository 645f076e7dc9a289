-- Gives up the children that have not ended, of one step or of all. Their receipts are written at once, so that
-- the step's outcome is the same on every pass. howdah_cancel_unwanted does the rest later: they may be many,
-- or locked, and have children of their own.
create function @schema.howdah_give_up_children(workflow_ids bigint[], step_name text) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
begin
  with child as (
    update @schema.howdah_children set outcome = 'cancelled'
    where job_id = any (workflow_ids) and outcome is distinct from 'completed' and outcome is null
      and step = coalesce(step_name, step)
    returning child_id
  )
  insert into @schema.howdah_unwanted_children select child_id from child order by 1 on conflict do nothing;
end
$body$;
