-- Who is alive, and how the locks of those who are not get freed.

create table @schema.howdah_nodes (
  -- What the node writes to locked_by.
  id text primary key,
  hostname text not null,
  pid integer not null,
  version text not null,
  slots integer not null,
  threads integer not null,
  -- Each of its tasks, with the fingerprint of its policy or null.
  tasks jsonb not null default '{}',
  started_at timestamptz not null default now(),
  heartbeat_at timestamptz not null default now(),
  lease_timeout interval not null,
  -- A lease sent under an earlier epoch is void, however late it arrives.
  epoch integer not null default 0,
  -- Never unset. The row stays until every lock of the node has been freed.
  is_dead boolean not null default false
);
alter table @schema.howdah_nodes enable row level security;

-- Names a node's advisory lock. Its leases and writes hold that lock shared; whoever must know
-- that none is under way takes it exclusively.
create function @schema.howdah_node_lock(node_id text) returns bigint
language sql immutable as $body$
  select hashtextextended(node_id, 0)
$body$;

-- Takes a node's lock. A statement that has held it for longer than `patience` is stuck sending to
-- a client that no longer reads, and would keep its row locks for ever: it is ended.
create function @schema.howdah_seize_node(node_id text, patience interval) returns boolean
language plpgsql as $body$
declare
  lock_key constant bigint := @schema.howdah_node_lock(node_id);
begin
  if pg_try_advisory_xact_lock(lock_key) then
    return true;
  end if;
  perform pg_terminate_backend(held.pid)
  from pg_locks as held
  join pg_stat_activity as backend on backend.pid = held.pid
  where held.locktype = 'advisory' and held.mode = 'ShareLock' and held.granted
    and (held.classid::bigint << 32) | held.objid::bigint = lock_key
    and backend.usename = current_user
    and backend.xact_start < clock_timestamp() - patience;
  return false;
end
$body$;

-- Frees the named queues that a node holds, except those with a job that it still holds.
create function @schema.howdah_free_queues(node_id text, busy_queue_ids integer[]) returns boolean
language plpgsql as $body$
begin
  update @schema._private_job_queues set locked_at = null, locked_by = null
  where id = any (array(
    select id from @schema._private_job_queues
    where locked_by = node_id and id <> all (busy_queue_ids)
    for update skip locked
  ));
  return not exists (
    select from @schema._private_job_queues
    where locked_by = node_id and id <> all (busy_queue_ids)
  );
end
$body$;

create function @schema.howdah_announce_jobs(job_count bigint) returns void
language sql as $body$
  select pg_notify('jobs:insert', json_build_object('r', random(), 'count', job_count)::text)
$body$;

-- Gives up for dead each node that has been silent for longer than its lease timeout, and frees its
-- jobs and queues. Their attempts stay spent, as nobody knows which had started.
-- It finds them among the few rows of howdah_jobs_locked.
create function @schema.howdah_reap(node_now timestamptz)
returns table (node_id text, recovered_jobs integer)
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  silent record;
  busy_queue_ids integer[];
  busy_jobs integer;
begin
  for silent in
    select id, lease_timeout from @schema.howdah_nodes
    where is_dead or heartbeat_at + lease_timeout < clock_timestamp()
    for update skip locked
  loop
    continue when not @schema.howdah_seize_node(silent.id, silent.lease_timeout / 2);
    node_id := silent.id;

    update @schema._private_jobs
    set locked_at = null,
        locked_by = null,
        last_error = format('The node that held this job (%s) died or was cut off', silent.id),
        -- Undoes howdah_lease's mark, so that the job is not taken for a replaced one.
        updated_at = case when updated_at = locked_at then created_at else updated_at end,
        -- Scattered, so that a job which kills its process does not meet the same companions again.
        -- Jobs of a named queue must keep their order; the lease takes a retried one alone instead.
        run_at = case
          when job_queue_id is null
          then greatest(run_at, coalesce(node_now, now()) + random() * interval '1 second')
          else run_at
        end
    where id = any (array(
      select id from @schema._private_jobs
      where num_nonnulls(locked_at) = 1 and locked_by = silent.id
      for update skip locked
    ));
    get diagnostics recovered_jobs = row_count;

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

-- After a lease whose reply was lost: gives back whatever the node has locked without knowing it.
-- That is each row not listed, and each locked after `known_until` (microseconds since 1970): the
-- lost lease may have taken again what a write, whose own reply was lost, had just freed.
-- Returns false if it could not finish, and must be called again.
create function @schema.howdah_return_strays(
  node_id text, new_epoch integer,
  known_job_ids bigint[], known_queue_ids integer[], known_until bigint
) returns boolean
language plpgsql set lock_timeout = '500ms' set enable_seqscan = off set jit = off as $body$
declare
  horizon constant timestamptz := to_timestamp(known_until / 1e6::double precision);
  returned bigint;
begin
  if not @schema.howdah_seize_node(node_id, interval '1 second') then
    return false;
  end if;
  -- A call that itself arrives late must not take the jobs leased since.
  update @schema.howdah_nodes set epoch = new_epoch where id = node_id and epoch < new_epoch;
  if not found then
    return true;
  end if;

  update @schema._private_jobs
  set locked_at = null,
      locked_by = null,
      -- A job replaced or removed since the lease stays without attempts. It looks like one on its
      -- last attempt, except for its updated_at: see howdah_lease.
      attempts = case
        when attempts < max_attempts or key is not null or updated_at in (created_at, locked_at)
        then greatest(attempts - 1, 0)
        else attempts
      end
  where num_nonnulls(locked_at) = 1 and locked_by = node_id
    and (locked_at > horizon or id not in (select unnest(known_job_ids)));
  get diagnostics returned = row_count;

  if returned > 0 then
    perform @schema.howdah_announce_jobs(returned);
  end if;
  return @schema.howdah_free_queues(node_id, array(
    select id from @schema._private_job_queues
    where id = any (known_queue_ids) and locked_at <= horizon
  ));
end
$body$;
