-- Gives up for dead each node that has been silent for longer than its lease timeout, and frees its
-- jobs and queues. It finds them among the few rows of howdah_jobs_locked.
--
-- Nobody knows which of them had started. So a job with attempts to spare is forgiven its first crash,
-- and marked. A marked job is never prefetched, and pays for the next.
create function @schema.howdah_recover_dead_nodes(node_now timestamptz)
returns table (node_id text, recovered_jobs integer)
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  silent record;
  busy_queue_ids integer[];
  busy_jobs integer;
  forgiven integer;
begin
  for silent in
    select id, lease_timeout from @schema.howdah_nodes
    where is_dead or heartbeat_at + lease_timeout < clock_timestamp()
    for update skip locked
  loop
    continue when not @schema.howdah_seize_node(silent.id, silent.lease_timeout / 2);
    node_id := silent.id;
    -- They could no longer commit. See howdah_tie_to_node.
    perform @schema.howdah_end_lock_holders(@schema.howdah_node_lock(silent.id || ' handlers'), '0');

    update @schema._private_jobs
    set locked_at = null, locked_by = null, attempts = attempts - 1,
        flags = coalesce(flags, '{}') || '{"howdah.crashed": true}'
    where id = any (array(
      select id from @schema._private_jobs
      where num_nonnulls(locked_at) = 1 and locked_by = silent.id
        and attempts between 1 and max_attempts - 1 and (flags ? 'howdah.crashed') is not true
      for update skip locked
    ));
    get diagnostics forgiven = row_count;

    update @schema._private_jobs
    set locked_at = null,
        locked_by = null,
        last_error = format('The node that held this job (%s) died or was cut off', silent.id),
        -- Undoes howdah_take's mark, so that the job is not taken for a replaced one.
        updated_at = case when updated_at = locked_at then created_at else updated_at end,
        -- Scattered, so that a job which kills its process does not meet the same companions again.
        -- Jobs of a named queue must keep their order.
        run_at = case
          when job_queue_id is null
          then greatest(run_at, coalesce(node_now, now()) + random() * interval '1 second')
          else run_at
        end
    where id = any (array(
      select id from @schema._private_jobs
      where num_nonnulls(locked_at) = 1 and locked_by = silent.id
        and (attempts not between 1 and max_attempts - 1 or flags ? 'howdah.crashed')
      for update skip locked
    ));
    get diagnostics recovered_jobs = row_count;
    recovered_jobs := recovered_jobs + forgiven;

    -- Rows that an application's open transaction has locked are left for the next round.
    select count(*), coalesce(array_agg(job_queue_id) filter (where job_queue_id is not null), '{}')
    into busy_jobs, busy_queue_ids
    from @schema._private_jobs where num_nonnulls(locked_at) = 1 and locked_by = silent.id;

    if @schema.howdah_free_queues(silent.id, busy_queue_ids) and busy_jobs = 0 then
      delete from @schema.howdah_nodes where id = silent.id;
    else
      update @schema.howdah_nodes set is_dead = true where id = silent.id;
    end if;
    perform @schema.howdah_announce_jobs(recovered_jobs);
    return next;
  end loop;
end
$body$;
