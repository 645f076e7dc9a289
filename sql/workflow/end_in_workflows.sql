-- What the end of these jobs means for workflows: a child leaves its receipt, and a workflow its steps.
create function @schema.howdah_end_in_workflows(jobs @schema.howdah_ended_job[], ending text) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
declare
  workflow_ids constant bigint[] := array(select id from unnest(jobs) where is_workflow);
  parent_ids bigint[];
begin
  with receipt as (
    update @schema.howdah_children as child
    set outcome = case when child.content_hash <> job.content_hash then 'lost' else ending end,
        result = job.result, error = case when ending <> 'completed' then job.error end
    from unnest(jobs) as job
    where job.is_child and child.child_id = job.id and child.outcome is null
    returning child.job_id
  )
  select array_agg(distinct job_id) into parent_ids from receipt;
  -- No node hears of it if a waiting child is cancelled, and one that was added twice names only one parent.
  if parent_ids is not null
    and (ending = 'cancelled' or exists (select from unnest(jobs) where content_hash is not null)) then
    perform @schema.howdah_wake_workflows(parent_ids);
  end if;

  if workflow_ids <> '{}' then
    if ending <> 'completed' then
      perform @schema.howdah_give_up_children(workflow_ids, null);
    end if;
    delete from @schema.howdah_signals where job_id = any (workflow_ids);
    perform @schema.howdah_forget_steps(array(select id from unnest(jobs) where is_workflow and not is_in_history));
    update @schema.howdah_steps set state = 'failed' where job_id = any (workflow_ids) and state <> 'done';
  end if;
end
$body$;
