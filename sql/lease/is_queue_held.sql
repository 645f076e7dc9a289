-- Whether a named queue must wait: it is paused, or the job that is next in it is held back.
create function @schema.howdah_is_queue_held(
  gates @schema.howdah_gates, queue_id integer, due_at timestamptz, task_ids integer[]
) returns boolean
language plpgsql stable as $body$
begin
  return queue_id = any (gates.paused_queue_ids) or (
    select task_id = any (gates.held_task_ids) or @schema.howdah_is_key_held(gates, task_id, payload)
    from @schema._private_jobs
    where locked_at is null and attempts < max_attempts and job_queue_id = queue_id
      and run_at <= due_at and array_position(task_ids, task_id) is not null
      and not @schema.howdah_is_forbidden(gates, flags)
    order by priority, run_at, id limit 1
  ) is true;
end
$body$;
