-- Picks a run of consecutive jobs from the front of each picked queue, by howdah_jobs_by_queue. A
-- run stops before a row that someone else has locked, since skipping it would break the order. A
-- job that has been tried before goes alone: if it kills the node, nothing else pays an attempt.
create function @schema.howdah_pick_runs(
  queue_ids integer[], run_lengths integer[], due_at timestamptz, gates @schema.howdah_gates,
  task_ids integer[],
  out picked tid[], out contended boolean
) language plpgsql as $body$
declare
  job record;
  current_queue_id integer;
  run_is_open boolean;
begin
  picked := '{}';
  contended := false;
  for job in
    select queue.id as queue_id, front.attempts, front.needs_slot, front.is_held, (
      select ctid from @schema._private_jobs where ctid = front.ctid for update skip locked
    ) as picked_ctid, front.ctid
    from (
      select id, max(run_length) as run_length
      from unnest(queue_ids, run_lengths) as queue (id, run_length) group by id
    ) as queue, lateral (
      select ctid, attempts,
             @schema.howdah_needs_slot(attempts, max_attempts, key, payload) as needs_slot,
             task_id = any (gates.held_task_ids)
               or @schema.howdah_is_key_held(gates, task_id, payload) as is_held
      from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
        and run_at <= due_at and array_position(task_ids, task_id) is not null
        and not @schema.howdah_is_forbidden(gates, flags)
      order by priority, run_at, id limit queue.run_length
    ) as front
  loop
    if job.queue_id is distinct from current_queue_id then
      current_queue_id := job.queue_id;
      run_is_open := true;
    elsif job.attempts > 0 or job.needs_slot then
      run_is_open := false;
    end if;
    run_is_open := run_is_open and not job.is_held;
    continue when not run_is_open;

    if job.picked_ctid = job.ctid then
      picked := picked || job.ctid;
      run_is_open := job.attempts = 0;
    else
      contended := true;
      run_is_open := false;
    end if;
  end loop;
end
$body$;
