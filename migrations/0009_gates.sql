-- What holds jobs back, as a lease sees it.

create type @schema.howdah_gates as (
  forbidden_flags text[],
  -- Tasks that are paused or at a limit. Their jobs also hold up the named queues that they lead.
  held_task_ids integer[],
  paused_queue_ids integer[],
  -- By task id, the keys that are at a limit: [{"path": [...], "keys": {"<key>": true}}].
  held_keys jsonb
);

create function @schema.howdah_has_held_key(payload json, holds jsonb) returns boolean
language plpgsql immutable as $body$
begin
  for place in 0 .. coalesce(jsonb_array_length(holds), 0) - 1 loop
    if holds -> place -> 'keys' ? coalesce(
      @schema.howdah_payload_field(payload, holds -> place -> 'path'), ''
    ) then
      return true;
    end if;
  end loop;
  return false;
end
$body$;

-- Both are inlined, and cost next to nothing while there is no flag or key to look for.
create function @schema.howdah_is_key_held(gates @schema.howdah_gates, task_id integer, payload json)
returns boolean
language sql immutable as $body$
  select gates.held_keys is not null
    and @schema.howdah_has_held_key(payload, gates.held_keys -> task_id::text)
$body$;

create function @schema.howdah_is_forbidden(gates @schema.howdah_gates, flags jsonb) returns boolean
language sql immutable as $body$
  select (flags ?| gates.forbidden_flags) is true
$body$;

-- How many of a task's jobs are leased, by key; under the empty key without a path.
create function @schema.howdah_leased_by_key(of_task_id integer, path jsonb) returns jsonb
language sql as $body$
  select coalesce(jsonb_object_agg(key, jobs), '{}') from (
    select coalesce(@schema.howdah_payload_field(payload, path), ''), count(*)
    from @schema._private_jobs where num_nonnulls(locked_at) = 1 and task_id = of_task_id
    group by 1
  ) as leased (key, jobs)
$body$;

-- `limits` maps a task's id to what src/db/lease.ts calls its Limit.
create function @schema.howdah_read_gates(forbidden_flags text[], limits jsonb)
returns @schema.howdah_gates
language plpgsql as $body$
declare
  gates @schema.howdah_gates := (forbidden_flags, '{}', '{}', null);
  task record;
  hold jsonb;
begin
  if exists (select from @schema.howdah_pauses where kind in ('task', 'queue')) then
    select coalesce(array_agg(id) filter (where kind = 'task'), '{}'),
           coalesce(array_agg(id) filter (where kind = 'queue'), '{}')
    into gates.held_task_ids, gates.paused_queue_ids
    from (
      select kind, case kind
        when 'task' then (select id from @schema._private_tasks where identifier = name)
        else (select id from @schema._private_job_queues where queue_name = name)
      end as id
      from @schema.howdah_pauses where kind in ('task', 'queue')
    ) as paused
    where id is not null;
  end if;
  if limits is null then
    return gates;
  end if;

  for task in select key as id, value -> 'cap' as cap, value -> 'rate' as rate from jsonb_each(limits)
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

-- The picked jobs that stay within their tasks' caps and rate allowances. Leases of one capped task
-- take turns from here until they commit, so that each counts what the others took.
create function @schema.howdah_within_limits(picked tid[], limits jsonb) returns tid[]
language plpgsql as $body$
declare
  task record;
  leased jsonb := '{}';
  limited_task_ids constant integer[] := array(
    select distinct task_id from @schema._private_jobs
    where ctid = any (picked)
      and array_position(array(select jsonb_object_keys(limits)::integer), task_id) is not null
  );
begin
  if limited_task_ids = '{}' then
    return picked;
  end if;

  for task in
    select key as id, value -> 'cap' -> 'path' as path from jsonb_each(limits)
    where value ? 'cap' and key::integer = any (limited_task_ids)
    order by key
  loop
    -- At a stricter level the count would miss what the lock's last holder leased.
    if current_setting('transaction_isolation') not like 'read %' then
      raise exception 'A concurrency cap needs default_transaction_isolation to be "read committed"';
    end if;
    perform pg_advisory_xact_lock(hashtext('howdah cap'), task.id::integer);
    leased := leased
      || jsonb_build_object(task.id, @schema.howdah_leased_by_key(task.id::integer, task.path));
  end loop;

  return array(
    with job as (
      select ctid, task_id, job_queue_id, row_number() over (order by priority, run_at, id) as place,
             limits -> task_id::text -> 'cap' as cap, limits -> task_id::text -> 'rate' as rate, payload
      from @schema._private_jobs where ctid = any (picked)
    ), keyed as (
      select ctid, task_id, job_queue_id, place, (cap -> 'limit')::integer as cap_limit,
             cap_key, rate_key, coalesce(rate -> 'allowances' -> rate_key, rate -> 'limit')::integer
               as allowance
      from job, lateral (
        select coalesce(@schema.howdah_payload_field(payload, cap -> 'path'), ''),
               coalesce(@schema.howdah_payload_field(payload, rate -> 'path'), '')
        offset 0
      ) as keys (cap_key, rate_key)
    ), judged as (
      select ctid, job_queue_id, place, (
        row_number() over (partition by task_id, cap_key order by place)
          + coalesce((leased -> task_id::text -> cap_key)::integer, 0) > cap_limit
        or row_number() over (partition by task_id, rate_key order by place) > allowance
      ) is true as is_over
      from keyed
    )
    -- A named queue's run ends at its first job that is over a limit.
    select ctid from (
      select ctid, place, is_over or job_queue_id is not null
        and bool_or(is_over) over (partition by job_queue_id order by place) as must_wait
      from judged
    ) as decided
    where not must_wait order by place
  );
end
$body$;
