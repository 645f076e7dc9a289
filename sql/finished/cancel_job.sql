-- Cancels a job. Returns 'cancelled', 'cancelling' if a node holds it, or null if it is not queued.
create function @schema.howdah_cancel_job(job_id bigint) returns text
language plpgsql as $body$
declare
  is_leased boolean;
begin
  select locked_at is not null into is_leased from @schema._private_jobs where id = job_id for update;
  if not found then
    return null;
  elsif not is_leased then
    perform @schema.howdah_archive_cancelled(job_id, null);
    return 'cancelled';
  end if;

  -- Without attempts, not even a stock node will try it again.
  update @schema._private_jobs set attempts = max_attempts, key = null, updated_at = now()
  where id = job_id;
  insert into @schema.howdah_cancellations values (job_id) on conflict do nothing;
  perform pg_notify('howdah:control', 'cancel');
  return 'cancelling';
end
$body$;
