-- Leases up to `wanted` of the best jobs that a node may take. The other files of this folder are
-- its steps, and run under its planner settings: a queue table's statistics are always stale, so those
-- leave only index scans and nested loops, planned once a session.
--
-- It returns a record for each job, in starting order, and then a summary in JSON. src/db/lease.ts
-- describes that, and `ask`.
create function @schema.howdah_lease(ask @schema.howdah_lease_request) returns setof text
language plpgsql
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_bitmapscan = off
set enable_hashjoin = off set enable_mergejoin = off
-- Or a large lease would pass through a temporary file.
set work_mem = '16MB'
as $body$
declare
  gates @schema.howdah_gates := @schema.howdah_read_gates(ask);
  picked record := @schema.howdah_pick(ask, gates);
  places jsonb := picked.places;
  rest text := picked.rest;
  job record;
  payload_text text;
  taken tid[] := '{}';
  best_priority smallint;
  slots_promised integer := 1;
  byte_room bigint := ask.byte_room;
  stamp timestamptz;
  next_due timestamptz;
begin
  if picked.job_tids <> '{}' and not @schema.howdah_is_node_live(ask.node_id, ask.epoch) then
    rest := 'fenced';
  elsif picked.job_tids <> '{}' then
    -- Row by row, so that each payload is unpacked once, and none that the node has no room for.
    for job in
      select ctid, priority, payload, @schema.howdah_needs_slot(locked, gates) as needs_slot,
             @schema.howdah_record_head(locked, gates) as head
      from @schema._private_jobs as locked where ctid = any (picked.job_tids)
      order by priority, @schema.howdah_place_of(ctid, job_queue_id, places), run_at, id
    loop
      best_priority := coalesce(best_priority, job.priority);
      -- One that stands further back than the free slots is taken all the same, so as not to cut the
      -- batch short, and the node starts it early: but not before a better priority, nor the first job.
      if job.needs_slot then
        slots_promised := slots_promised + least(1, cardinality(taken));
        if cardinality(taken) >= ask.free_slots
          and (slots_promised > ask.free_slots or job.priority > best_priority) then
          rest := 'needs-slot';
          exit;
        end if;
      end if;
      payload_text := job.payload;
      return next job.head
        || case when octet_length(payload_text) > ask.max_payload_bytes then '' else payload_text end;
      taken := taken || job.ctid;
      byte_room := byte_room - octet_length(payload_text);
      if byte_room <= 0 then
        rest := 'needs-memory';
        exit;
      end if;
    end loop;

    -- Read after locking, so that it is later than any write that had freed one of these rows.
    stamp := coalesce(ask.node_now, clock_timestamp());
    perform @schema.howdah_take(taken, ask.node_id, stamp);
  end if;

  if rest is null or rest = 'contended' then
    next_due := @schema.howdah_next_due(gates);
  end if;
  return next json_build_object(
    'lockedAt', coalesce(date_part('epoch', stamp) * 1e6, 0)::bigint,
    'rest', rest,
    'nextDueMs', 1000 * date_part('epoch', next_due - coalesce(ask.node_now, clock_timestamp())),
    'tasksVersion', (select sum(hashint4(id))::text from @schema._private_tasks)
  );
end
$body$;
