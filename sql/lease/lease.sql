-- Leases up to `wanted` of the best jobs that a node may take. The other files of this folder are
-- its steps, and run under its planner settings: a queue table's statistics are always stale, so those
-- leave only index scans and nested loops, planned once a session.
--
-- `ask` is a LeaseRequest, and the results are a Lease: see src/db/lease.ts.
create function @schema.howdah_lease(
  ask @schema.howdah_lease_request,
  out jobs text, out leased_at bigint, out slot_job_ids bigint[], out rest text,
  out next_due_ms double precision, out tasks_version bigint
) language plpgsql
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_bitmapscan = off
set enable_hashjoin = off set enable_mergejoin = off
as $body$
declare
  gates @schema.howdah_gates := @schema.howdah_read_gates(ask);
  reach integer := ask.wanted + 200;
  candidates @schema.howdah_candidates;
  locks record;
  is_contended boolean := false;
  allowed tid[];
  fit record;
  stamp timestamptz;
begin
  -- Look further only if others have the row locks of all that was found.
  for round in 1 .. 4 loop
    candidates := @schema.howdah_find_in_order(
      gates, reach, ask.bookmark_priority, to_timestamp(ask.bookmark_run_at));
    if gates.is_indexed and candidates.is_cut and 2 * cardinality(candidates.job_tids) < ask.wanted then
      candidates := @schema.howdah_find_by_task(gates, reach, ask.wanted);
    end if;
    while not gates.is_indexed and candidates.is_cut and candidates.job_tids = '{}' loop
      reach := 4 * reach;
      candidates := @schema.howdah_find_in_order(gates, reach, null, null);
    end loop;
    locks := @schema.howdah_lock_jobs(candidates, ask.wanted, ask.max_run, gates);
    exit when locks.locked <> '{}' or not candidates.is_cut or candidates.job_tids = '{}';
    is_contended := true;
    gates.closed_queue_ids := gates.closed_queue_ids || locks.tried_queue_ids;
    reach := 4 * reach;
  end loop;

  allowed := @schema.howdah_within_limits(locks.locked, ask.limits);
  if allowed = '{}' then
    rest := case
      when ask.bookmark_priority is not null then 'more'
      when candidates.job_tids <> '{}' or is_contended then 'contended'
    end;
  elsif not @schema.howdah_is_node_live(ask.node_id, ask.epoch) then
    rest := 'fenced';
  else
    fit := @schema.howdah_fit(allowed, ask.free_slots, ask.byte_room, gates);
    slot_job_ids := fit.slot_job_ids;
    -- Read after locking, so that it is later than any write that had freed one of these rows.
    stamp := coalesce(ask.node_now, clock_timestamp());
    leased_at := date_part('epoch', stamp) * 1e6;
    jobs := @schema.howdah_take(fit.fitting, ask.node_id, stamp, ask.limits, ask.max_payload_bytes);
    rest := case
      when fit.lacks_slot then 'needs-slot'
      when cardinality(fit.fitting) < cardinality(candidates.job_tids) or candidates.is_cut
        or ask.bookmark_priority is not null then 'more'
    end;
  end if;

  if rest is null or rest = 'contended' then
    next_due_ms := 1000 * date_part(
      'epoch', @schema.howdah_next_due(gates) - coalesce(ask.node_now, clock_timestamp()));
  end if;
  select sum(hashint4(id)) into tasks_version from @schema._private_tasks;
end
$body$;
