-- Cancels the children that have not ended, of one step or of all; and so, in turn, theirs.
create function @schema.howdah_cancel_children(workflow_ids bigint[], step_name text) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
declare
  child_ids constant bigint[] := array(
    select child_id from @schema.howdah_children
    where job_id = any (workflow_ids) and outcome is distinct from 'completed' and outcome is null
      and step = coalesce(step_name, step)
  );
  leased_ids bigint[];
  waiting_ids bigint[];
begin
  if child_ids = '{}' then
    return;
  end if;
  select array_agg(id) filter (where locked_at is not null), array_agg(id) filter (where locked_at is null)
  into leased_ids, waiting_ids
  from (
    select id, locked_at from @schema._private_jobs
    where id = any (child_ids) and flags ? 'howdah.child' order by id for update
  ) as job;
  -- At once, so that the step's outcome is the same on every pass.
  update @schema.howdah_children set outcome = 'cancelled'
  where job_id = any (workflow_ids) and outcome is distinct from 'completed' and outcome is null
    and step = coalesce(step_name, step);
  perform @schema.howdah_cancel_job(id) from unnest(leased_ids) as id;
  perform @schema.howdah_archive(
    waiting_ids, 'cancelled', null, null, array_fill(86400000::double precision, array[cardinality(waiting_ids)]))
  where waiting_ids is not null;
end
$body$;
