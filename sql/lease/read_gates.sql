-- Adds to what the node asks for the pauses, and the caps and budgets that are used up.
create function @schema.howdah_read_gates(ask @schema.howdah_lease_request)
returns @schema.howdah_gates
language plpgsql as $body$
declare
  gates @schema.howdah_gates := (
    ask.task_ids, coalesce(ask.node_now, statement_timestamp()), ask.forbidden_flags,
    ask.flags_may_change, '{}', null, '{}', @schema.howdah_is_indexed()
  );
  task record;
  hold jsonb;
begin
  if exists (select from @schema.howdah_pauses where kind in ('task', 'queue')) then
    select coalesce(array_agg(id) filter (where kind = 'task'), '{}'),
           coalesce(array_agg(id) filter (where kind = 'queue'), '{}')
    into gates.held_task_ids, gates.closed_queue_ids
    from (
      select kind, case kind
        when 'task' then (select id from @schema._private_tasks where identifier = name)
        else (select id from @schema._private_job_queues where queue_name = name)
      end as id
      from @schema.howdah_pauses where kind in ('task', 'queue')
    ) as paused
    where id is not null;
  end if;
  if ask.limits is null then
    return gates;
  end if;

  for task in select key as id, value -> 'cap' as cap, value -> 'rate' as rate from jsonb_each(ask.limits)
  loop
    foreach hold in array array[
      jsonb_build_object('path', task.rate -> 'path', 'keys', task.rate -> 'spent'),
      case when task.cap is not null then jsonb_build_object('path', task.cap -> 'path', 'keys', (
        select jsonb_object_agg(key, true)
        from jsonb_each(@schema.howdah_leased_by_key(task.id::integer, task.cap -> 'path'))
        where value::integer >= (task.cap -> 'limit')::integer
      )) end
    ] loop
      if jsonb_typeof(hold -> 'keys') is distinct from 'object' then
        continue;
      elsif jsonb_typeof(hold -> 'path') = 'array' then
        gates.held_keys := coalesce(gates.held_keys, '{}')
          || jsonb_build_object(task.id, coalesce(gates.held_keys -> task.id, '[]') || hold);
      else
        gates.held_task_ids := gates.held_task_ids || task.id::integer;
      end if;
    end loop;
  end loop;
  return gates;
end
$body$;
