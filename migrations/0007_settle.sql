-- Writes a batch of outcomes and frees the named queues whose runs have ended.
--
-- It touches only rows that the node locked no later than `leased_by` (microseconds since 1970). So
-- it can be repeated after a lost reply, even if the node has leased the same jobs again since.
--
-- It waits only briefly for a row that someone else has locked, and less than deadlock_timeout, so
-- an application's transaction never loses a deadlock to it. With `skip_busy` it passes over such
-- rows instead, at the price of a row lock for each, and returns their jobs' ids.
create function @schema.howdah_settle(
  node_id text, leased_by bigint, done_ids bigint[],
  failed_ids bigint[], errors text[], retry_delays_ms double precision[], payloads json[],
  returned_ids bigint[], returned_keyed boolean[], returned_payloads json[],
  queue_ids integer[], skip_busy boolean, node_now timestamptz
) returns bigint[]
language plpgsql
set lock_timeout = '100ms'
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_bitmapscan = off
set enable_hashjoin = off set enable_mergejoin = off
as $body$
declare
  horizon constant timestamptz := to_timestamp(leased_by / 1e6::double precision);
  busy_ids bigint[] := '{}';
  busy_queue_ids integer[] := '{}';
  runnable bigint := 0;
  failure record;
  remainder record;
begin
  perform pg_advisory_xact_lock_shared(@schema.howdah_node_lock(node_id));

  if skip_busy then
    select coalesce(array_agg(job.id), '{}'),
           coalesce(array_agg(job.job_queue_id) filter (where job.job_queue_id is not null), '{}')
    into busy_ids, busy_queue_ids
    from @schema._private_jobs as job
    where job.id = any (done_ids || failed_ids || returned_ids)
      and job.locked_by = node_id and job.locked_at <= horizon
      and (
        (select id from @schema._private_jobs where id = job.id for update skip locked) is null
        or job.job_queue_id = any (queue_ids) and (
          select id from @schema._private_job_queues
          where id = job.job_queue_id for update skip locked
        ) is null
      );
  end if;

  if done_ids <> '{}' then
    delete from @schema._private_jobs
    where id = any (done_ids) and locked_by = node_id and locked_at <= horizon
      and id <> all (busy_ids);
  end if;

  -- One at a time: a join would give the planner the choice of scanning the whole table.
  for failure in
    select * from unnest(failed_ids, errors, retry_delays_ms, payloads)
      as given (id, error, delay_ms, payload)
    where id <> all (busy_ids)
  loop
    update @schema._private_jobs
    set locked_at = null,
        locked_by = null,
        last_error = failure.error,
        payload = coalesce(failure.payload, payload),
        run_at = greatest(run_at, coalesce(node_now, statement_timestamp()))
          + failure.delay_ms * interval '1 millisecond'
    where id = failure.id and locked_by = node_id and locked_at <= horizon;
  end loop;

  if returned_ids <> '{}' then
    for remainder in
      select * from unnest(returned_ids, returned_payloads) as given (id, payload)
      where payload is not null and id <> all (busy_ids)
    loop
      update @schema._private_jobs set payload = remainder.payload
      where id = remainder.id and locked_by = node_id and locked_at <= horizon;
    end loop;

    -- A job that has lost its key was replaced or removed, and must not come back to life. If it is
    -- a batch, its entries may still matter to someone: it stays, without attempts.
    with given as (
      select job.id, given.was_keyed and job.key is null as is_superseded,
             given.was_keyed and json_typeof(job.payload) = 'array' as is_batch
      from unnest(returned_ids, returned_keyed) as given (id, was_keyed), lateral (
        select id, key, payload from @schema._private_jobs
        where id = given.id and locked_by = node_id and locked_at <= horizon
          and id <> all (busy_ids)
        for update
      ) as job
    ), dropped as (
      delete from @schema._private_jobs
      where id = any (array(select id from given where is_superseded and not is_batch))
    ), kept as (
      update @schema._private_jobs
      set locked_at = null, locked_by = null,
          last_error = 'This batch was replaced or removed while leased, and then not run to its end'
      where id = any (array(select id from given where is_superseded and is_batch))
    )
    update @schema._private_jobs
    set locked_at = null, locked_by = null, attempts = greatest(attempts - 1, 0)
    where id = any (array(select id from given where not is_superseded));
    get diagnostics runnable = row_count;
  end if;

  if queue_ids <> '{}' then
    update @schema._private_job_queues set locked_at = null, locked_by = null
    where id = any (queue_ids) and locked_by = node_id and locked_at <= horizon
      and id <> all (busy_queue_ids);
    -- This node may be full or stopping, or lack the task that comes next.
    if runnable = 0 and exists (
      select from unnest(queue_ids) as queue (id), lateral (
        select from @schema._private_jobs
        where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
        order by priority, run_at, id limit 1
      ) as head
    ) then
      runnable := 1;
    end if;
  end if;

  if runnable > 0 then
    perform @schema.howdah_announce_jobs(runnable);
  end if;
  return busy_ids;
end
$body$;
