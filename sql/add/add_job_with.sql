-- As howdah_add_job, with the given policy in place of the published one.
create function @schema.howdah_add_job_with(
  policy jsonb, identifier text, payload json, queue_name text, run_at timestamptz,
  max_attempts integer, job_key text, priority integer, flags text[], job_key_mode text, notify boolean
) returns @schema._private_jobs
language plpgsql as $body$
declare
  added @schema._private_jobs;
  is_unique boolean := false;
  window_digest bytea;
  asked_at constant timestamptz := run_at;
  moves_job boolean := false;
begin
  if policy is null then
    select published.policy into policy from @schema.howdah_task_policies as published
    where published.identifier = howdah_add_job_with.identifier;
  end if;

  if policy is not null then
    queue_name := coalesce(queue_name, policy ->> 'queueName');
    max_attempts := coalesce(max_attempts, (policy -> 'maxAttempts')::integer);
    priority := coalesce(priority, (policy -> 'priority')::integer);
    if @schema.howdah_limit_flag(policy, identifier) is not null then
      flags := flags || @schema.howdah_limit_flag(policy, identifier);
    end if;
    job_key := coalesce(
      job_key, identifier || ':' || @schema.howdah_payload_field(payload, policy -> 'jobKeyPath')
    );
    is_unique := job_key is null and policy ?| '{unique,debounce}';

    -- A workflow needs the result of each child, and adds it only once by itself.
    if policy ? 'uniqueWithinMs' and ('howdah.child' = any (flags)) is not true then
      window_digest := @schema.howdah_add_digest(identifier, job_key, payload);
      added := @schema.howdah_find_repeat(
        window_digest, (policy -> 'uniqueWithinMs')::double precision, identifier, payload);
      if added.id is not null then
        return added;
      end if;
      flags := array_remove(flags, 'howdah.duplicate') || 'howdah.once'::text;
    end if;
    if is_unique then
      job_key := @schema.howdah_unique_key(identifier, payload);
    end if;
    if policy ? 'debounce' then
      run_at := @schema.howdah_debounced_time(policy -> 'debounce', now(), asked_at);
      moves_job := job_key_mode = 'replace';
      -- If the key's job has failed or snoozed, this add is the first of a new burst.
      update @schema._private_jobs as job set created_at = now(), attempts = 0, last_error = null
      where moves_job and job.key = job_key and job.is_available and (job.attempts > 0
        or job.run_at > job.created_at + (policy #> '{debounce,maxMs}')::double precision * interval '1 millisecond');
    end if;
  end if;

  if is_unique then
    job_key_mode := 'unsafe_dedupe';
  end if;

  -- Neither function adds anything if a node leases the key's job at that moment.
  for try in 1..10 loop
    if notify is not false then
      added := @schema.add_job(
        identifier, payload, queue_name, run_at, max_attempts, job_key, priority, flags, job_key_mode);
    else
      added := @schema.howdah_add_job_quietly(
        identifier, payload, queue_name, run_at, max_attempts, job_key, priority, flags, job_key_mode);
    end if;
    if is_unique and job_key_mode = 'unsafe_dedupe' and not added.is_available then
      -- Its twin is running or has failed, so this one is needed.
      job_key_mode := 'replace';
    elsif added.id is not null then
      if window_digest is not null then
        update @schema.howdah_recent_adds set job_id = added.id where digest = window_digest;
      end if;
      -- Only now that the row is locked is it known when the first add was.
      if moves_job and added.revision > 0 and added.attempts = 0 then
        update @schema._private_jobs as job
        set run_at = @schema.howdah_debounced_time(policy -> 'debounce', job.created_at, asked_at)
        where job.id = added.id returning job.* into added;
      end if;
      return added;
    end if;
  end loop;
  raise exception 'No job was added for "%". Does a trigger drop it?', identifier;
end
$body$;
