-- Does what graphile-worker's add_job does, but for the notification. Like that, it may add nothing if
-- the key's job changes meanwhile.
create function @schema.howdah_add_job_quietly(
  task_name text, new_payload json, queue text, due_at timestamptz, attempt_limit integer, job_key text,
  level integer, flag_names text[], job_key_mode text
) returns @schema._private_jobs
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  fresh @schema._private_jobs;
  job @schema._private_jobs;
begin
  -- Look before inserting, as even an insert that does nothing uses up an id.
  loop
    select id into fresh.task_id from @schema._private_tasks where identifier = task_name;
    exit when found;
    insert into @schema._private_tasks (identifier) values (task_name) on conflict do nothing;
  end loop;
  while queue is not null loop
    select id into fresh.job_queue_id from @schema._private_job_queues where queue_name = queue;
    exit when found;
    insert into @schema._private_job_queues (queue_name) values (queue) on conflict do nothing;
  end loop;
  fresh.payload := coalesce(new_payload, '{}');
  fresh.priority := coalesce(level, 0);
  fresh.run_at := coalesce(due_at, now());
  fresh.max_attempts := coalesce(attempt_limit, 25);
  if flag_names is not null then
    select jsonb_object_agg(flag, true) into fresh.flags from unnest(flag_names) as flag;
  end if;

  if job_key is not null then
    job := @schema.howdah_reuse_key(job_key, fresh, job_key_mode);
  end if;
  if job.id is null then
    insert into @schema._private_jobs (task_id, job_queue_id, payload, priority, run_at, max_attempts, flags, key)
    values (fresh.task_id, fresh.job_queue_id, fresh.payload, fresh.priority, fresh.run_at,
      fresh.max_attempts, fresh.flags, job_key)
    on conflict (key) do nothing
    returning * into job;
  end if;
  return job;
end
$body$;
