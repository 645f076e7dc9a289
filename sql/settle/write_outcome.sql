-- Writes any outcome but success, for a job whose row the caller has locked. Returns whether the job
-- can now be leased.
create function @schema.howdah_write_outcome(
  job @schema._private_jobs, outcome @schema.howdah_outcome, time_now timestamptz
) returns boolean
language plpgsql as $body$
declare
  -- A job that has lost its key was replaced or removed. It is no dead letter, and only a batch that
  -- was added to may come back to life.
  is_superseded constant boolean := outcome.job_key is not null and job.key is null;
  next_run_at constant timestamptz := coalesce(
    outcome.run_at, greatest(job.run_at, time_now) + outcome.delay_ms * interval '1 millisecond',
    job.run_at
  );
begin
  if outcome.kind = 'cancelled' or (
    job.attempts >= job.max_attempts
    and exists (select from @schema.howdah_cancellations where job_id = job.id)
  ) then
    perform @schema.howdah_archive_cancelled(job.id, outcome.ran_ms);

  elsif outcome.kind in ('retry', 'failed') then
    update @schema._private_jobs
    set locked_at = null, locked_by = null, last_error = outcome.error, run_at = next_run_at,
        payload = coalesce(outcome.data, payload),
        attempts = case when outcome.kind = 'failed' then max_attempts else attempts end
    where id = job.id;
    if outcome.kind = 'failed' and outcome.on_failure = 'discard' then
      perform @schema.howdah_archive(
        array[job.id], 'failed', null, array[outcome.ran_ms], array[outcome.keep_ms]);
    elsif outcome.kind = 'failed' and outcome.on_failure = 'dead-letter' and not is_superseded then
      perform @schema.howdah_bury(array[job.id]);
    end if;

  elsif not is_superseded then
    update @schema._private_jobs
    set locked_at = null, locked_by = null, attempts = greatest(attempts - 1, 0),
        run_at = next_run_at, payload = coalesce(outcome.data, payload),
        flags = case
          when outcome.is_crash_suspect then coalesce(flags, '{}') || '{"howdah.crashed": true}'
          else flags
        end
    where id = job.id;
    return outcome.kind = 'returned';

  elsif outcome.ran_ms is null and json_typeof(job.payload) <> 'array' or outcome.job_key = (
    select @schema.howdah_unique_key(identifier, job.payload)
    -- Not every payload has such a key: jsonb refuses some.
    from @schema._private_tasks where id = job.task_id and outcome.job_key ~ ':[0-9a-f]{32}$'
  ) then
    -- But for the lease it would have been overwritten or deleted; or its successor is its twin.
    delete from @schema._private_jobs where id = job.id;

  elsif json_typeof(job.payload) = 'array' and coalesce(
    (select json_typeof(payload) = 'array' from @schema._private_jobs where key = outcome.job_key),
    outcome.ran_ms is null
  ) then
    -- But for the lease, the two batches would have been joined, with all their attempts. A later one
    -- that has already run looks like a removal, and that doubt must not cost a batch its only start.
    update @schema._private_jobs
    set locked_at = null, locked_by = null, attempts = 0,
        run_at = next_run_at, payload = coalesce(outcome.data, payload)
    where id = job.id;
    return outcome.kind = 'returned';

  else
    -- Its work may still matter to someone, so it stays, without attempts.
    update @schema._private_jobs
    set locked_at = null, locked_by = null, payload = coalesce(outcome.data, payload),
        last_error = 'This job was replaced or removed while leased, and then not run to its end'
    where id = job.id;
  end if;
  return false;
end
$body$;
