-- Writes the outcome of a job that was replaced or removed while it was leased, and did not run to its
-- end. Only a batch that was added to may come back to life. Returns whether the job can now be leased.
create function @schema.howdah_write_superseded(
  job @schema._private_jobs, outcome @schema.howdah_outcome, time_now timestamptz
) returns boolean
language plpgsql as $body$
declare
  next_run_at constant timestamptz := @schema.howdah_next_run_at(job, outcome, time_now);
begin
  perform @schema.howdah_give_up_children(array[job.id], null) where job.flags ? 'howdah.workflow';
  if outcome.ran_ms is null and json_typeof(job.payload) <> 'array' or outcome.job_key = (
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
        flags = case when json_typeof(payload) = 'array' then flags
          else coalesce(flags, '{}') || '{"howdah.superseded": true}' end,
        last_error = 'This job was replaced or removed while leased, and then not run to its end'
    where id = job.id;
  end if;
  return false;
end
$body$;
