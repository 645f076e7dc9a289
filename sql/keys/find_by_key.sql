-- The first jobs that a node may take of several keys, passing over the keys that are at a limit. A key
-- gives at most one job more than its limits have room for.
--
-- `turn` is a job's place among its key's, and `key_place` its key's in the circle. `is_cut` says that jobs
-- or keys which could start were left unread.
create function @schema.howdah_find_by_key(search @schema.howdah_key_search, gates @schema.howdah_gates)
returns table (job_tid tid, turn bigint, key_place bigint, is_cut boolean)
language plpgsql stable as $body$
declare
  edge constant bigint := 1::bigint << 62;
  after_key constant bigint := coalesce(search.after_key, ((2 * random() - 1) * edge)::bigint);
  holds constant jsonb := gates.held_keys -> search.task_id::text;
  held bigint[] := '{}';
  wrap integer;
  afters bigint[];
  befores bigint[];
  rooms jsonb;
begin
  if holds is not null then
    held := array(
      select hashtextextended(key, 0) >> 1
      from jsonb_array_elements(holds) as hold, jsonb_object_keys(hold -> 'keys') as key
      where hold -> 'path' = search.path
    );
    search.first_keys := array(select unnest(search.first_keys) except select unnest(held));
    -- Only a limit on another field must still be checked job by job.
    select jsonb_build_object(search.task_id, jsonb_agg(hold)) into gates.held_keys
    from jsonb_array_elements(holds) as hold where hold -> 'path' <> search.path having count(*) > 0;
  end if;

  -- The circle falls into stretches between the held keys, and at the edge, where it wraps round.
  held := array(select key from unnest(held) as key order by key <= after_key, key);
  wrap := (select count(*) from unnest(held) as key where key > after_key);
  afters := after_key || held[:wrap] || (-edge - 1) || held[wrap + 1:];
  befores := held[:wrap] || edge || held[wrap + 1:] || (after_key + 1);

  -- In named queues, several of a key's jobs may stand for one that can start.
  if search.lane = 0 and gates.limits ? search.task_id::text then
    select jsonb_object_agg(coalesce((hashtextextended(key, 0) >> 1)::text, 'others'), room) into rooms
    from @schema.howdah_rooms(gates, search.task_id, search.path);
  end if;
  return query select * from @schema.howdah_key_fronts(search, afters, befores, rooms, gates);
end
$body$;
