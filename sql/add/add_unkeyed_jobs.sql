-- What the library adds batches with. Unlike graphile-worker's add_jobs, which a schema may have
-- instead of ours, it numbers and returns the jobs in the order given. The arrays are parallel; one
-- that is short counts as null from there on.
create function @schema.howdah_add_unkeyed_jobs(
  identifiers text[], payloads json[], queue_names text[], run_ats timestamptz[],
  max_attempts smallint[], priorities smallint[], flag_sets jsonb[], notify boolean
) returns setof @schema._private_jobs
language plpgsql
set plan_cache_mode = force_generic_plan set jit = off set enable_seqscan = off
as $body$
declare
  task_ids jsonb;
  queue_ids jsonb;
  unknown_names text[];
  added bigint;
  policies jsonb;
  derives_keys boolean;
begin
  select jsonb_object_agg(identifier, policy), bool_or(policy ?| '{jobKeyPath,unique,uniqueWithinMs,debounce}')
  into policies, derives_keys
  from @schema.howdah_task_policies
  where identifier = any (array(select distinct unnest(identifiers)));

  if derives_keys then
    return query select * from @schema.howdah_add_in_turn(
      identifiers, payloads, queue_names, run_ats, max_attempts, priorities, flag_sets, '{}', '{}', 'replace', notify);
    return;
  elsif policies is not null then
    select array_agg(coalesce(spec.queue_name, policy ->> 'queueName')),
           array_agg(coalesce(spec.attempt_limit, (policy -> 'maxAttempts')::smallint)),
           array_agg(coalesce(spec.priority, (policy -> 'priority')::smallint)),
           array_agg(case
             when flag is null then spec.flags
             else coalesce(spec.flags, '{}') || jsonb_build_object(flag, true)
           end)
    into queue_names, max_attempts, priorities, flag_sets
    from unnest(identifiers, queue_names, max_attempts, priorities, flag_sets)
           as spec (identifier, queue_name, attempt_limit, priority, flags),
         lateral (select policies -> spec.identifier) as published (policy),
         @schema.howdah_limit_flag(policy, spec.identifier) as flag;
    queue_names := case when array_remove(queue_names, null) = '{}' then '{}' else queue_names end;
  end if;

  -- Look before inserting, as even an insert that does nothing uses up an id. New names go in sorted
  -- order, so that concurrent calls cannot deadlock.
  loop
    select jsonb_object_agg(name, id), array_agg(name order by name) filter (where id is null)
    into task_ids, unknown_names
    from (
      select name, (select id from @schema._private_tasks where identifier = name collate "default")
      from (select distinct unnest(identifiers) collate "C") as given (name)
    ) as task;
    exit when unknown_names is null;
    insert into @schema._private_tasks (identifier) select unnest(unknown_names)
    on conflict do nothing;
  end loop;

  while queue_names <> '{}' loop
    select jsonb_object_agg(name, id), array_agg(name order by name) filter (where id is null)
    into queue_ids, unknown_names
    from (
      select name,
             (select id from @schema._private_job_queues where queue_name = name collate "default")
      from (select distinct unnest(queue_names) collate "C") as given (name)
      where name is not null
    ) as queue;
    exit when unknown_names is null;
    insert into @schema._private_job_queues (queue_name) select unnest(unknown_names)
    on conflict do nothing;
  end loop;

  return query
  insert into @schema._private_jobs
    (task_id, job_queue_id, payload, run_at, max_attempts, priority, flags)
  select (task_ids -> spec.identifier)::integer, (queue_ids -> spec.queue_name)::integer,
         spec.payload, coalesce(spec.run_at, now()), coalesce(spec.attempt_limit, 25),
         coalesce(spec.priority, 0), spec.flags
  from unnest(
    identifiers, payloads, queue_names, run_ats, howdah_add_unkeyed_jobs.max_attempts, priorities,
    flag_sets
  ) as spec (identifier, payload, queue_name, run_at, attempt_limit, priority, flags)
  returning *;

  -- The caller tells the rows apart by their places.
  get diagnostics added = row_count;
  if added <> cardinality(identifiers) then
    raise exception 'Only % of % jobs were added. Does a trigger drop them?',
      added, cardinality(identifiers);
  end if;
  if notify then
    perform @schema.howdah_announce_jobs(added);
  end if;
end
$body$;
