-- Moves to the dead letters the jobs that a stock node or a crash left without attempts, found by
-- howdah_jobs_exhausted. `wanted` says by task whether to; other tasks go by their published policy,
-- and else by `otherwise`. Returns how many moved.
--
-- Replacing or removing a job also leaves it without attempts, but takes its key and moves its
-- updated_at. Whatever looks like that stays where it is.
create function @schema.howdah_sweep_dead_letters(wanted jsonb, otherwise boolean, step integer)
returns integer
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  task_ids constant integer[] := array(
    select task.id from @schema._private_tasks as task
    left join @schema.howdah_task_policies as published using (identifier)
    where coalesce(
      (wanted ->> identifier)::boolean, (published.policy ->> 'deadLetter')::boolean,
      otherwise and (published.policy ->> 'discardFailed')::boolean is not true
    )
  );
  job_ids constant bigint[] := array(
    select id from @schema._private_jobs as job
    where attempts >= max_attempts and num_nonnulls(locked_at) = 0 and task_id = any (task_ids)
      and (key is not null or updated_at = created_at)
      and not exists (select from @schema.howdah_cancellations where job_id = job.id)
    order by id limit step
    for update skip locked
  );
begin
  perform @schema.howdah_bury(job_ids);
  return cardinality(job_ids);
end
$body$;
