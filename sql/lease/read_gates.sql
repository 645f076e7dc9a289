-- Adds to what the node asks for the pauses, and what is left of the caps.
create function @schema.howdah_read_gates(ask @schema.howdah_lease_request)
returns @schema.howdah_gates
language plpgsql as $body$
declare
  gates @schema.howdah_gates := (
    ask.task_ids, coalesce(ask.node_now, statement_timestamp()), ask.forbidden_flags,
    ask.flags_may_change, ask.held_task_ids, ask.held_keys, '{}',
    @schema.howdah_has_indexes('howdah_jobs_by_task', 'howdah_jobs_by_queue'), ask.limits, '{}', ask.turns,
    false
  );
begin
  if exists (select from @schema.howdah_pauses where kind in ('task', 'queue')) then
    select gates.held_task_ids || array_agg(id) filter (where kind = 'task'),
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
  if ask.limits is not null then
    gates := @schema.howdah_read_caps(ask, gates);
  end if;
  return gates;
end
$body$;
