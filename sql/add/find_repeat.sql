-- Opens a window for this digest, and returns null; or, if one is open, returns its job. A window that
-- another transaction has opened is waited for, since that may yet roll back.
create function @schema.howdah_find_repeat(new_digest bytea, within_ms double precision, task_name text, new_payload json)
returns @schema._private_jobs
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  earlier @schema.howdah_recent_adds;
  job @schema._private_jobs;
begin
  -- Not one upsert, whose lock would make repeats wait for each other's transactions.
  loop
    select * into earlier from @schema.howdah_recent_adds where digest = new_digest;
    exit when earlier.expires_at > clock_timestamp();
    insert into @schema.howdah_recent_adds as recent
    values (new_digest, null, now(), clock_timestamp() + within_ms * interval '1 millisecond')
    on conflict (digest) do update set added_at = excluded.added_at, expires_at = excluded.expires_at
    where recent.expires_at <= clock_timestamp();
    if found then
      return null;
    end if;
  end loop;

  select * into job from @schema._private_jobs where id = earlier.job_id;
  if not found then
    -- It has ended, and only its id and time are known.
    select earlier.job_id, (select id from @schema._private_tasks where identifier = task_name),
           coalesce(new_payload, '{}'), 0, earlier.added_at, 0, 0, earlier.added_at, earlier.added_at, 0, false
    into job.id, job.task_id, job.payload, job.priority, job.run_at, job.attempts, job.max_attempts,
         job.created_at, job.updated_at, job.revision, job.is_available;
  end if;
  job.flags := coalesce(job.flags, '{}') || '{"howdah.once": true, "howdah.duplicate": true}';
  return job;
end
$body$;
