-- How many more jobs of a task its limits allow, for the keys at `path` of which that is known. The
-- row without a key is for all the others. A search that met only locked rows must go further, so it gets none.
create function @schema.howdah_rooms(gates @schema.howdah_gates, task_id integer, path jsonb)
returns table (key text, room integer)
language sql immutable as $body$
  select key, min(room) from jsonb_each(gates.limits -> task_id::text) as limits (kind, bound), lateral (
    select null, (bound -> 'limit')::integer
    union all
    select key, value::integer from jsonb_each(bound -> 'allowances')
  ) as known (key, room)
  where bound -> 'path' is not distinct from path and gates.is_contended is not true
  group by key
$body$;
