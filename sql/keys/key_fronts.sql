-- The part of howdah_find_by_key that reads the index. It hops from key to key, so a backlog costs one
-- probe however deep.
--
-- Only constants can match a partial index, so it is planned anew each time, and calls no function that
-- would have to be inlined. It spells "waiting" as only the indexes of keys do, so that no statistics can
-- lead the planner to another.
create function @schema.howdah_key_fronts(
  search @schema.howdah_key_search, afters bigint[], befores bigint[], rooms jsonb, gates @schema.howdah_gates
) returns table (job_tid tid, turn bigint, key_place bigint, is_cut boolean)
language plpgsql stable set plan_cache_mode = force_custom_plan as $body$
begin
  return query
  with waiting as not materialized (
    select ctid, @schema.howdah_key_hash(payload, search.path) as hash, run_at, id, flags, payload
    from @schema._private_jobs
    where task_id = search.task_id and num_nulls(locked_at) = 1 and attempts < max_attempts
      and priority = search.level and num_nonnulls(job_queue_id) = search.lane and run_at <= gates.due_at
  ), usable as not materialized (
    select * from waiting
    where (flags ?| gates.forbidden_flags) is not true
      and (gates.held_keys is null or not @schema.howdah_has_held_key(payload, search.task_id::text, gates.held_keys))
  ), hopped as (
    select key, row_number() over () as place from unnest(afters, befores) as stretch (low, high), lateral (
      with recursive hop (key, is_found) as (
        select low, false
        union all
        select hash, true from hop, lateral (
          select hash from usable where hash > key and hash < high order by hash limit 1
        ) as next
      )
      select key from hop where is_found
    ) as hop
    limit search.most_keys
  ), visited as (
    select key, min(place) as place, count(*) over () as keys,
           coalesce(search.jobs_each, ceil(search.jobs::real / count(*) over ()))::bigint as share
    from (select * from hopped union all select unnest(search.first_keys), 0) as found
    group by key order by 2
  )
  select job.ctid, job.turn, place, job.turn = share or keys >= search.most_keys from visited, lateral (
    select ctid, row_number() over () as turn from (
      select ctid from usable where hash = key
      order by run_at, id limit least(share, 1 + coalesce(rooms -> key::text, rooms -> 'others')::bigint)
    ) as front
  ) as job
  limit 3 * search.jobs;
end
$body$;
