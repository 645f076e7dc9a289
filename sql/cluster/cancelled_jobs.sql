-- The node's jobs that someone has cancelled. Heartbeats ask this, and must not wait for a lock on the
-- jobs table. So that is read only if there is a cancel, and a later heartbeat tells of it if need be.
create function @schema.howdah_cancelled_jobs(node_id text) returns bigint[]
language plpgsql set lock_timeout = '20ms' set enable_seqscan = off set jit = off as $body$
begin
  if not exists (select from @schema.howdah_cancellations) then
    return '{}';
  end if;
  return array(
    select job_id from @schema.howdah_cancellations
    -- A cancel takes a job's attempts. One that has some left is another job with the same id.
    where (
      select locked_by = node_id and attempts >= max_attempts from @schema._private_jobs where id = job_id
    )
  );
exception when lock_not_available then
  return '{}';
end
$body$;
