-- Sends a signal to a workflow's job, which may wait for it now or later. Returns false if that job has ended.
create or replace function @schema.howdah_signal(job_id bigint, name text, payload json default null)
returns boolean
language plpgsql set enable_seqscan = off as $body$
declare
  is_asleep boolean;
begin
  if (length(name) between 1 and 512) is not true or octet_length(payload::text) > 1048576 then
    raise exception 'A signal needs a name of 1 to 512 characters, and a payload of up to 1 MiB'
      using errcode = 'invalid_parameter_value';
  end if;
  -- The lock keeps the job from going to sleep until the signal can be seen.
  select locked_at is null into is_asleep from @schema._private_jobs where id = job_id for no key update;
  if not found and not exists (select from @schema.howdah_dead_letters where id = job_id) then
    return false;
  end if;
  insert into @schema.howdah_signals (job_id, name, payload) values (job_id, name, coalesce(payload, '{}'));
  if is_asleep then
    perform @schema.howdah_wake_workflows(array[job_id]);
  end if;
  return true;
end
$body$;
