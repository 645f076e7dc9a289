-- Both are inlined, and cost next to nothing while there is no flag or key to look for.
create function @schema.howdah_is_key_held(gates @schema.howdah_gates, task_id integer, payload json)
returns boolean
language sql immutable as $body$
  select gates.held_keys is not null
    and @schema.howdah_has_held_key(payload, gates.held_keys -> task_id::text)
$body$;
