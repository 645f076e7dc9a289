-- Deletes the jobs that are done, writes the other outcomes, and frees the named queues whose runs
-- have ended. `frees_capacity` says that some of the jobs counted against a concurrency cap.
--
-- It touches only rows that the node locked no later than `leased_by` (microseconds since 1970). So
-- it can be repeated after a lost reply, even if the node has leased the same jobs again since.
--
-- It waits only briefly for a row that someone else has locked, and less than deadlock_timeout, so
-- an application's transaction never loses a deadlock to it. With `skip_busy` it passes over such
-- rows instead, at the price of a row lock for each, and returns their jobs' ids.
create function @schema.howdah_settle(
  node_id text, leased_by bigint, done_ids bigint[], outcomes @schema.howdah_outcome[],
  queue_ids integer[], frees_capacity boolean, skip_busy boolean, node_now timestamptz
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
  runnable bigint := frees_capacity::integer;
begin
  perform pg_advisory_xact_lock_shared(@schema.howdah_node_lock(node_id));

  if skip_busy then
    select coalesce(array_agg(job.id), '{}'),
           coalesce(array_agg(job.job_queue_id) filter (where job.job_queue_id is not null), '{}')
    into busy_ids, busy_queue_ids
    from @schema._private_jobs as job
    where job.id = any (done_ids || array(select id from unnest(outcomes)))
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

  if cardinality(outcomes) > 0 then
    -- Locked in a statement of its own, so that the next ones see every cancel that has touched a row.
    outcomes := array(
      select outcome from unnest(outcomes) as outcome, lateral (
        select from @schema._private_jobs
        where id = outcome.id and locked_by = node_id and locked_at <= horizon and id <> all (busy_ids)
        for update
      ) as held
    );
    runnable := runnable + @schema.howdah_write_outcomes(outcomes, coalesce(node_now, statement_timestamp()));
  end if;

  if queue_ids <> '{}' then
    update @schema._private_job_queues set locked_at = null, locked_by = null
    where id = any (queue_ids) and locked_by = node_id and locked_at <= horizon
      and id <> all (busy_queue_ids);
    -- This node may be full or stopping, or lack the task that comes next.
    if runnable = 0 and not @schema.howdah_has_indexes('howdah_jobs_by_queue') then
      runnable := 1;
    elsif runnable = 0 and exists (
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
    perform @schema.howdah_announce_jobs(runnable, node_id);
  end if;
  return busy_ids;
end
$body$;
