-- Makes up for what no node saw: children that went without a receipt, a wake that a crash cut off, and
-- workflows that were removed, replaced or pruned. It reads one page of each, after the given ids, and
-- returns where to go on.
create function @schema.howdah_sweep_workflows(after_ids bigint[], page integer) returns bigint[]
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
set lock_timeout = '500ms'
as $body$
declare
  child_ids constant bigint[] := array(
    select child_id from @schema.howdah_children
    where outcome is null and child_id > after_ids[1] order by child_id limit page
  );
  waiting_ids constant bigint[] := array(
    select job_id from @schema.howdah_steps
    where state = 'waiting' and kind <> 'sleep' and job_id > after_ids[2] order by job_id limit page
  );
  workflow_ids constant bigint[] := array(
    select job_id from @schema.howdah_steps where job_id > after_ids[3] order by job_id limit page
  );
  signalled_ids constant bigint[] := array(
    select job_id from @schema.howdah_signals where job_id > after_ids[4] order by job_id limit page
  );
  gone_ids bigint[];
begin
  perform @schema.howdah_check_children(child_ids);
  perform @schema.howdah_wake_workflows(waiting_ids);

  perform @schema.howdah_restart_workflow(id) from (
    select id from @schema._private_jobs
    where id = any (workflow_ids) and (flags ? 'howdah.workflow') is not true and num_nulls(locked_at) = 1
    for no key update skip locked
  ) as replaced;
  gone_ids := array(select distinct given from unnest(workflow_ids) as given where @schema.howdah_has_gone(given));
  perform @schema.howdah_give_up_children(gone_ids, null);
  perform @schema.howdah_forget_steps(gone_ids);
  delete from @schema.howdah_signals where job_id = any (array(
    select distinct given from unnest(signalled_ids) as given where @schema.howdah_has_gone(given)
  ));

  return array[
    coalesce(child_ids[page], 0), coalesce(waiting_ids[page], 0),
    coalesce(workflow_ids[page], 0), coalesce(signalled_ids[page], 0)
  ];
end
$body$;
