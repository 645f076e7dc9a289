-- The locked jobs that stay within their tasks' caps and rate allowances. Leases of one capped task
-- take turns from here until they commit, so that each counts what the others took.
create function @schema.howdah_within_limits(locked tid[], ask @schema.howdah_lease_request, places jsonb)
returns tid[]
language plpgsql as $body$
declare
  limits constant jsonb := ask.limits;
  task record;
  leased jsonb := '{}';
  limited_task_ids integer[];
begin
  if limits is null then
    return locked;
  end if;
  limited_task_ids := array(
    select distinct task_id from @schema._private_jobs
    where ctid = any (locked)
      and array_position(array(select jsonb_object_keys(limits)::integer), task_id) is not null
  );
  if limited_task_ids = '{}' then
    return locked;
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
    leased := leased || jsonb_build_object(
      task.id, @schema.howdah_leased_by_key(task.id::integer, task.path, ask.node_id, ask.done_ids));
  end loop;

  return array(
    with job as (
      select ctid, task_id, job_queue_id, payload,
             row_number() over (
               order by priority, @schema.howdah_place_of(ctid, job_queue_id, places), run_at, id
             ) as place,
             limits -> task_id::text -> 'cap' as cap, limits -> task_id::text -> 'rate' as rate
      from @schema._private_jobs where ctid = any (locked)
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
