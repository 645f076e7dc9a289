-- Sends a signal to a workflow's job, which may wait for it now or later. Returns false if that job has ended.
create or replace function @schema.howdah_signal(job_id bigint, name text, payload json default null)
returns boolean
language plpgsql set enable_seqscan = off as $body$
declare
  is_asleep boolean;
  has_begun boolean;
begin
  if (length(name) between 1 and 512) is not true or octet_length(payload::text) > 1048576 then
    raise exception 'A signal needs a name of 1 to 512 characters, and a payload of up to 1 MiB'
      using errcode = 'invalid_parameter_value';
  end if;
  -- The lock keeps the job from going to sleep until the signal can be seen.
  select locked_at is null, flags ? 'howdah.workflow' into is_asleep, has_begun
  from @schema._private_jobs where id = job_id for no key update;
  if not found then
    select flags ? 'howdah.workflow' into has_begun from @schema.howdah_dead_letters where id = job_id for update;
  end if;
  if not found then
    return false;
  elsif has_begun is not true then
    -- The flag ties the signal to this job, and not to one that replaces it.
    perform @schema.howdah_restart_workflow(job_id);
    update @schema._private_jobs set flags = coalesce(flags, '{}') || '{"howdah.workflow": true}' where id = job_id;
    update @schema.howdah_dead_letters set flags = coalesce(flags, '{}') || '{"howdah.workflow": true}'
    where id = job_id and is_asleep is null;
  end if;
  insert into @schema.howdah_signals (job_id, name, payload) values (job_id, name, coalesce(payload, '{}'));
  if is_asleep then
    perform @schema.howdah_wake_workflows(array[job_id]);
  end if;
  return true;
end
$body$;
