-- Finds the best jobs that the node may take, and has their row locks. `rest` says why others may remain.
-- `places` is for howdah_place_of.
create function @schema.howdah_pick(
  ask @schema.howdah_lease_request, gates @schema.howdah_gates,
  out job_tids tid[], out places jsonb, out rest text
) language plpgsql as $body$
declare
  reach integer := ask.wanted + 100;
  candidates @schema.howdah_candidates;
  locks record;
begin
  -- Look further only if others have the row locks of all that was found.
  for round in 1 .. 4 loop
    candidates := @schema.howdah_find_in_order(
      gates, reach, ask.bookmark_priority, to_timestamp(ask.bookmark_run_at));
    -- Look past them if few can be taken, or if a limit may stop those that stand first.
    if gates.is_indexed and (
      candidates.is_cut and 2 * cardinality(candidates.job_tids) < ask.wanted
      or (candidates.is_cut or cardinality(candidates.job_tids) > ask.wanted)
        and candidates.task_ids && gates.tight_task_ids
    ) then
      candidates := @schema.howdah_find_by_task(gates, reach, ask.wanted);
    end if;
    while not gates.is_indexed and candidates.is_cut and candidates.job_tids = '{}' loop
      reach := 4 * reach;
      candidates := @schema.howdah_find_in_order(gates, reach, null, null);
    end loop;
    if gates.turns is not null and (candidates.is_cut or cardinality(candidates.job_tids) > 1) then
      if candidates.task_ids && array(select jsonb_object_keys(gates.turns)::integer) then
        candidates := @schema.howdah_take_turns(candidates, gates, ask.wanted);
        -- Of a queue's several places the first is kept, as it is written last.
        select jsonb_object_agg(coalesce(queue_id::text, job_tid::text), place order by place desc) into places
        from unnest(candidates.job_tids, candidates.queue_ids) with ordinality as job (job_tid, queue_id, place);
      end if;
    end if;
    locks := @schema.howdah_lock_jobs(candidates, ask.wanted, ask.max_run, gates);
    exit when locks.locked <> '{}' or candidates.job_tids = '{}';
    -- A limit may have kept the search short.
    exit when not candidates.is_cut and (gates.limits is null or gates.is_contended);
    gates.is_contended := true;
    gates.closed_queue_ids := gates.closed_queue_ids || locks.tried_queue_ids;
    reach := 4 * reach;
  end loop;

  job_tids := @schema.howdah_within_limits(locks.locked, ask, places);
  rest := case
    when ask.bookmark_priority is not null then 'more'
    when job_tids = '{}' then case when candidates.job_tids <> '{}' or gates.is_contended then 'contended' end
    when cardinality(locks.locked) < cardinality(candidates.job_tids) or candidates.is_cut then 'more'
    -- Whatever makes room under a cap wakes the nodes, but a budget may be larger than this node knows.
    when cardinality(job_tids) < cardinality(locks.locked) and exists (
      select from unnest(candidates.task_ids) as task (id) where ask.limits -> id::text ? 'rate'
    ) then 'more'
  end;
end
$body$;
