-- Deals with the job that has a key, as an add in the given mode does. Returns it if it stands for the
-- `fresh` one, which then needs no row.
create function @schema.howdah_reuse_key(job_key text, fresh @schema._private_jobs, job_key_mode text)
returns @schema._private_jobs
language plpgsql as $body$
declare
  job @schema._private_jobs;
begin
  if job_key_mode not in ('replace', 'preserve_run_at', 'unsafe_dedupe') then
    raise exception 'job_key_mode must be replace, preserve_run_at or unsafe_dedupe, not "%"', job_key_mode
      using errcode = 'GWBKM';
  end if;
  select * into job from @schema._private_jobs where key = job_key for update;
  if not found then
    return null;
  elsif job_key_mode = 'unsafe_dedupe' then
    update @schema._private_jobs set revision = revision + 1, updated_at = now()
    where id = job.id returning * into job;
    return job;
  elsif not job.is_available then
    update @schema._private_jobs set key = null, attempts = max_attempts, updated_at = now() where id = job.id;
    return null;
  end if;

  if json_typeof(job.payload) = 'array' and json_typeof(fresh.payload) = 'array' then
    -- Joined as text, since jsonb would refuse some values and rewrite others.
    select '[' || coalesce(string_agg(entries, ', ' order by place), '') || ']' into fresh.payload from (
      select place, nullif(btrim(left(right(btrim(batch::text, e' \t\r\n'), -1), -1), e' \t\r\n'), '')
      from unnest(array[job.payload, fresh.payload]) with ordinality as given (batch, place)
    ) as batches (place, entries);
  end if;
  if job_key_mode = 'preserve_run_at' and job.attempts = 0 then
    fresh.run_at := job.run_at;
  end if;
  update @schema._private_jobs
  set (task_id, job_queue_id, payload, priority, run_at, max_attempts, flags) = (
        fresh.task_id, fresh.job_queue_id, fresh.payload, fresh.priority, fresh.run_at, fresh.max_attempts, fresh.flags
      ),
      attempts = 0, last_error = null, revision = revision + 1, updated_at = now()
  where id = job.id returning * into job;
  return job;
end
$body$;
