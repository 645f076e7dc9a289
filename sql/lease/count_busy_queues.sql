-- How many of these queues, from the first on, cannot be had, since someone has the row lock of the
-- queue or of its next job. An application can keep one for long; a lease that spent its room on
-- such queues alone would take nothing, again and again.
create function @schema.howdah_count_busy_queues(
  queue_ids integer[], due_at timestamptz, gates @schema.howdah_gates, task_ids integer[]
) returns integer
language plpgsql as $body$
begin
  for place in 1 .. coalesce(cardinality(queue_ids), 0) loop
    perform from @schema._private_job_queues
    where id = queue_ids[place] and is_available for update skip locked;
    continue when not found;
    perform from @schema._private_jobs where ctid = (
      select ctid from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue_ids[place]
        and run_at <= due_at and array_position(task_ids, task_id) is not null
        and not @schema.howdah_is_forbidden(gates, flags)
      order by priority, run_at, id limit 1
    ) for update skip locked;
    if found then
      return place - 1;
    end if;
  end loop;
  return coalesce(cardinality(queue_ids), 0);
end
$body$;
