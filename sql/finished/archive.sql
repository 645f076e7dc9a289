-- Deletes jobs, and records in the history those with a positive `keep_ms`. The arrays are parallel.
create function @schema.howdah_archive(
  job_ids bigint[], ending text, results json[], ran_ms double precision[], keep_ms double precision[]
) returns void
language plpgsql
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_hashjoin = off set enable_mergejoin = off
as $body$
declare
  in_workflows @schema.howdah_ended_job[];
begin
  with job as (
    delete from @schema._private_jobs as job
    using unnest(job_ids, results, ran_ms, keep_ms) as given (id, result, ran, keep)
    where job.id = given.id
    returning job.*, given.result, given.ran, given.keep
  ), kept as (
    insert into @schema.howdah_history
    select id, (select identifier from @schema._private_tasks where id = job.task_id),
           case when job_queue_id is not null then
             (select queue_name from @schema._private_job_queues where id = job.job_queue_id)
           end,
           payload, priority, run_at, attempts, max_attempts, last_error, created_at, key, flags,
           ending, result, locked_at, ran, statement_timestamp(),
           statement_timestamp() + keep * interval '1 millisecond'
    from job where keep > 0
    -- After a truncate or a restore, ids are given out again.
    on conflict (id) do update set (
      task_identifier, queue_name, payload, priority, run_at, attempts, max_attempts, last_error, created_at,
      key, flags, outcome, result, started_at, duration_ms, finished_at, expires_at
    ) = (
      excluded.task_identifier, excluded.queue_name, excluded.payload, excluded.priority, excluded.run_at,
      excluded.attempts, excluded.max_attempts, excluded.last_error, excluded.created_at, excluded.key,
      excluded.flags, excluded.outcome, excluded.result, excluded.started_at, excluded.duration_ms,
      excluded.finished_at, excluded.expires_at
    )
  ), forgotten as (
    delete from @schema.howdah_failures
    where job_id = any (array(select id from job where last_error is not null and (keep > 0) is not true))
  )
  select array_agg((
    id, flags ? 'howdah.workflow', flags ? 'howdah.child', keep > 0,
    case when revision > 0 then md5(task_id || ' ' || payload::text) end, result, last_error
  )::@schema.howdah_ended_job) into in_workflows
  from job where flags ?| '{howdah.workflow,howdah.child}';

  if in_workflows is not null then
    perform @schema.howdah_end_in_workflows(in_workflows, ending);
  end if;
end
$body$;
