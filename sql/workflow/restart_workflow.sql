-- Clears what a job's id has inherited from a workflow that a keyed add replaced. It is for a job without the
-- flag howdah.workflow, whose row the caller has locked.
create function @schema.howdah_restart_workflow(workflow_id bigint) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
begin
  delete from @schema.howdah_signals where job_id = workflow_id;
  if not exists (select from @schema.howdah_steps where job_id = workflow_id) then
    return;
  end if;
  -- An add with preserve_run_at has kept the time until which the replaced workflow slept.
  update @schema._private_jobs set run_at = statement_timestamp()
  where id = workflow_id and (run_at >= '9999-01-01' or run_at > now() and run_at in (
    select wakes_at from @schema.howdah_steps where job_id = workflow_id
  ));
  perform @schema.howdah_announce_jobs(1) where found;
  perform @schema.howdah_give_up_children(array[workflow_id], null);
  perform @schema.howdah_forget_steps(array[workflow_id]);
end
$body$;
