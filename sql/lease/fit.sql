-- The locked jobs that the node has room for: a prefix of them, in starting order.
--
-- Jobs that need a slot are limited to the free ones. One that stands further back than those is
-- taken all the same, so as not to cut the batch short, and the node starts it early. That must not
-- put it before a better priority, nor before the very first job.
create function @schema.howdah_fit(
  locked tid[], free_slots integer, byte_room bigint, gates @schema.howdah_gates,
  out fitting tid[], out slot_job_ids bigint[], out lacks_slot boolean
) language plpgsql as $body$
declare
  next record;
  best_priority smallint;
begin
  slot_job_ids := '{}';
  -- Usually all of them. A large payload is not unpacked for this: no compression shrinks it 256 times.
  perform from @schema._private_jobs as job where ctid = any (locked)
  having not bool_or(@schema.howdah_needs_slot(job, gates))
    and byte_room >= sum(case
      when pg_column_size(payload) < 2000 then octet_length(payload::text)
      else 256::bigint * pg_column_size(payload)
    end);
  if found then
    fitting := locked;
    return;
  end if;

  fitting := '{}';
  for next in
    select ctid, id, priority, payload, @schema.howdah_needs_slot(job, gates) as needs_slot
    from @schema._private_jobs as job where ctid = any (locked)
    order by priority, run_at, id
  loop
    best_priority := coalesce(best_priority, next.priority);
    if next.needs_slot then
      lacks_slot := cardinality(fitting) >= free_slots
        and (next.priority > best_priority or cardinality(slot_job_ids) + 1 >= free_slots);
      exit when lacks_slot;
      slot_job_ids := slot_job_ids || next.id;
    end if;
    fitting := fitting || next.ctid;
    byte_room := byte_room - octet_length(next.payload::text);
    exit when byte_room <= 0;
  end loop;
end
$body$;
