-- Ends a job inside its handler's own transaction. False if the node no longer holds it, in which
-- case the caller must roll back.
create function @schema.howdah_complete_held(
  job_id bigint, node_id text, attempt integer, job_result json, ran_ms double precision,
  keep_ms double precision
) returns boolean
language plpgsql as $body$
begin
  -- If the node froze now, its lock on the row would keep the job from being recovered. A worker that
  -- is not registered may be inside its caller's transaction, which the setting would outlast.
  perform set_config('idle_in_transaction_session_timeout', '10s', true)
  from @schema.howdah_nodes where id = node_id;
  perform from @schema._private_jobs
  where id = job_id and locked_by = node_id and attempts >= attempt
    and (attempts = attempt or (key is null and attempts = max_attempts))
  for update;
  -- Only a new statement sees what was committed while that one waited for the row.
  if not found or exists (select from @schema.howdah_nodes where id = node_id and is_dead) or exists (
    select from @schema.howdah_cancellations as cancelled
    where cancelled.job_id = howdah_complete_held.job_id
  ) then
    return false;
  end if;
  perform @schema.howdah_archive(
    array[job_id], 'completed', array[job_result], array[ran_ms], array[keep_ms]);
  return true;
end
$body$;
