-- Picks the earliest due jobs without a named queue, at one priority, from howdah_jobs_by_task.
create function @schema.howdah_pick_unqueued(
  level smallint, due_task_ids integer[], earliest timestamptz, after_id bigint, due_at timestamptz,
  gates @schema.howdah_gates, wanted integer,
  out picked tid[], out contended boolean
) language plpgsql as $body$
declare
  from_run_at timestamptz := earliest;
  from_id bigint := after_id;
  to_run_at timestamptz;
  to_id bigint;
begin
  picked := '{}';
  loop
    -- With several streams, first find where the merged order ends, so as to lock nothing past it.
    if cardinality(due_task_ids) > 1 then
      select job.run_at, job.id into to_run_at, to_id
      from unnest(due_task_ids) as task (id), lateral (
        select run_at, id from @schema._private_jobs
        where locked_at is null and attempts < max_attempts
          and priority = level and num_nonnulls(job_queue_id) = 0 and task_id = task.id
          and (run_at, id) > (from_run_at, from_id) and run_at <= due_at
          and not @schema.howdah_is_forbidden(gates, flags)
          and not @schema.howdah_is_key_held(gates, task_id, payload)
        order by run_at, id limit wanted - cardinality(picked)
      ) as job
      order by job.run_at, job.id offset wanted - cardinality(picked) - 1 limit 1;
    end if;

    picked := picked || array(
      select job.ctid
      from unnest(due_task_ids) as task (id), lateral (
        select ctid from @schema._private_jobs
        where locked_at is null and attempts < max_attempts
          and priority = level and num_nonnulls(job_queue_id) = 0 and task_id = task.id
          and (run_at, id) > (from_run_at, from_id) and run_at <= coalesce(to_run_at, due_at)
          and (to_id is null or run_at < to_run_at or id <= to_id)
          and not @schema.howdah_is_forbidden(gates, flags)
          and not @schema.howdah_is_key_held(gates, task_id, payload)
        order by run_at, id limit wanted - cardinality(picked)
        for update skip locked
      ) as job
    );
    exit when cardinality(picked) >= wanted or to_id is null;
    from_run_at := to_run_at;
    from_id := to_id;
  end loop;

  -- Whoever has the rows that were skipped may yet leave them.
  contended := cardinality(picked) < wanted and exists (
    select from unnest(due_task_ids) as task (id), lateral (
      select from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and priority = level and num_nonnulls(job_queue_id) = 0 and task_id = task.id
        and (run_at, id) > (earliest, after_id) and run_at <= due_at
        and not @schema.howdah_is_forbidden(gates, flags)
        and not @schema.howdah_is_key_held(gates, task_id, payload)
      order by run_at, id limit cardinality(picked) + 1
    ) as job
    offset cardinality(picked)
  );
end
$body$;
