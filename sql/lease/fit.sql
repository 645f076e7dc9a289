-- The longest prefix of the picked jobs, in starting order, that the node has room for.
create function @schema.howdah_fit(
  picked tid[], task_ids integer[], slot_costs real[], thread_costs real[],
  max_jobs integer, free_slots integer, slot_room real, thread_room real, byte_room bigint
) returns tid[]
language plpgsql as $body$
declare
  fitting tid[] := '{}';
  job record;
begin
  -- Usually all of them. A stored payload may be compressed, hence the margin on its size.
  perform from (
    select array_position(task_ids, task_id) as task, pg_column_size(payload) as stored_bytes,
           @schema.howdah_needs_slot(attempts, max_attempts, key, payload) as needs_slot
    from @schema._private_jobs where ctid = any (picked) offset 0
  ) as weighed
  having count(*) <= max_jobs and (count(*) <= free_slots or not bool_or(needs_slot))
    and sum(slot_costs[task]) <= slot_room and sum(thread_costs[task]) <= thread_room
    and sum(stored_bytes) * 64 <= byte_room;
  if found then
    return picked;
  end if;

  for job in
    select ctid, array_position(task_ids, task_id) as task, payload,
           @schema.howdah_needs_slot(attempts, max_attempts, key, payload) as needs_slot
    from @schema._private_jobs where ctid = any (picked)
    order by priority, run_at, id limit max_jobs
  loop
    exit when slot_room <= 0 or thread_room <= 0 or byte_room <= 0
      or (job.needs_slot and cardinality(fitting) >= free_slots);
    fitting := fitting || job.ctid;
    slot_room := slot_room - slot_costs[job.task];
    thread_room := thread_room - thread_costs[job.task];
    byte_room := byte_room - octet_length(job.payload::text);
  end loop;
  return fitting;
end
$body$;
