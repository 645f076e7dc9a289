-- As howdah_add_job, with the given policy in place of the published one.
create function @schema.howdah_add_job_with(
  policy jsonb, identifier text, payload json, queue_name text, run_at timestamptz,
  max_attempts integer, job_key text, priority integer, flags text[], job_key_mode text, notify boolean
) returns @schema._private_jobs
language plpgsql as $body$
declare
  added @schema._private_jobs;
  is_unique boolean := false;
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
    is_unique := job_key is null and policy ? 'unique';
    job_key := coalesce(
      job_key, identifier || ':' || @schema.howdah_payload_field(payload, policy -> 'jobKeyPath')
    );
  end if;

  if is_unique then
    job_key := @schema.howdah_unique_key(identifier, payload);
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
      return added;
    end if;
  end loop;
  raise exception 'No job was added for "%". Does a trigger drop it?', identifier;
end
$body$;
