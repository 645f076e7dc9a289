-- Counts the capped tasks' leased jobs, and notes in the gates what is full and what is tight.
create function @schema.howdah_read_caps(ask @schema.howdah_lease_request, gates @schema.howdah_gates)
returns @schema.howdah_gates
language plpgsql as $body$
declare
  task record;
begin
  for task in
    select id, cap -> 'path' as path, rooms, full_keys, least(
      (cap -> 'limit')::integer, least_room, (rate -> 'limit')::integer,
      (select min(value::integer) from jsonb_each(rate -> 'allowances'))
    ) as least_room
    from (select key as id, value -> 'cap' as cap, value -> 'rate' as rate from jsonb_each(gates.limits)) as limited,
    lateral (
      select jsonb_object_agg(key, room) as rooms, min(room) filter (where room > 0) as least_room,
             jsonb_object_agg(key, true) filter (where room <= 0) as full_keys
      from (
        select key, (cap -> 'limit')::integer - value::integer as room
        from jsonb_each(@schema.howdah_leased_by_key(id::integer, cap -> 'path', ask.node_id, ask.done_ids))
        where cap is not null
      ) as leased
    ) as cap_rooms
  loop
    if task.least_room < ask.wanted then
      gates.tight_task_ids := gates.tight_task_ids || task.id::integer;
    end if;
    if task.rooms is not null then
      gates.limits := jsonb_set(gates.limits, array[task.id, 'cap', 'allowances'], task.rooms);
    end if;
    if task.full_keys is not null and task.path is null then
      gates.held_task_ids := gates.held_task_ids || task.id::integer;
    elsif task.full_keys is not null then
      gates.held_keys := coalesce(gates.held_keys, '{}') || jsonb_build_object(task.id,
        coalesce(gates.held_keys -> task.id, '[]') || jsonb_build_object('path', task.path, 'keys', task.full_keys));
    end if;
  end loop;
  return gates;
end
$body$;
