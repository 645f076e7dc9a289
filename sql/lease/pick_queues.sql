-- Picks the free named queues that own the earliest due jobs at one priority, each with the number
-- of jobs to take from it. It reads a bounded window of howdah_jobs_by_task; `blocked` says that
-- the window was spent on queues that cannot be had.
create function @schema.howdah_pick_queues(
  level smallint, due_task_ids integer[], earliest timestamptz, due_at timestamptz,
  gates @schema.howdah_gates, wanted integer, task_ids integer[], slot_costs real[],
  out queue_ids integer[], out run_lengths integer[], out job_count integer,
  out contended boolean, out blocked boolean
) language plpgsql as $body$
declare
  window_size constant integer := 2 * wanted + 200;
  window_was_full boolean;
  free_ids integer[];
  free_lengths integer[];
  busy integer;
  candidate record;
begin
  select sum(seen.jobs) = window_size,
         array_agg(seen.id order by seen.place) filter (where seen.is_free),
         array_agg(least(seen.jobs, ceil(1 / seen.cost))::integer order by seen.place)
           filter (where seen.is_free)
  into window_was_full, free_ids, free_lengths
  from (
    select job_queue_id as id, count(*) as jobs, min(place) as place,
           max(slot_costs[array_position(task_ids, task_id)]) as cost,
           (select is_available from @schema._private_job_queues where id = job_queue_id) and not (
             @schema.howdah_holds_anything(gates)
             and @schema.howdah_is_queue_held(gates, job_queue_id, due_at, task_ids)
           ) as is_free
    from (
      select job.job_queue_id, task.id as task_id,
             row_number() over (order by job.run_at, job.id) as place
      from unnest(due_task_ids) as task (id), lateral (
        select job_queue_id, run_at, id from @schema._private_jobs
        where locked_at is null and attempts < max_attempts
          and priority = level and num_nonnulls(job_queue_id) = 1 and task_id = task.id
          and run_at between earliest and due_at
          and not @schema.howdah_is_forbidden(gates, flags)
          and not @schema.howdah_is_key_held(gates, task_id, payload)
        order by run_at, id limit window_size
      ) as job
      order by job.run_at, job.id limit window_size
    ) as due
    group by job_queue_id
  ) as seen;

  queue_ids := '{}';
  run_lengths := '{}';
  job_count := 0;
  busy := @schema.howdah_count_busy_queues(free_ids, due_at, gates, task_ids);
  for candidate in
    select free.id, free.run_length
    from unnest(free_ids[busy + 1:], free_lengths[busy + 1:]) as free (id, run_length), lateral (
      select from @schema._private_job_queues
      where id = free.id and is_available for update skip locked
    ) as queue
    limit wanted
  loop
    queue_ids := queue_ids || candidate.id;
    run_lengths := run_lengths || least(candidate.run_length, wanted - job_count);
    job_count := least(job_count + candidate.run_length, wanted);
    exit when job_count = wanted;
  end loop;

  contended := job_count < wanted and cardinality(queue_ids) < coalesce(cardinality(free_ids), 0);
  blocked := job_count < wanted and window_was_full is true;
end
$body$;
