-- Leasing. howdah_lease, at the end, is the entry; the functions before it are its steps, and run
-- under its planner settings. "Picking" a row means taking its row lock.
--
-- Costs are a task's expected use of a slot, or of a thread, as a share (0 to 1) of the time that a
-- node plans ahead. They come in arrays parallel to task_ids.

-- A job that cannot be given back unharmed may be leased only to start at once. A crash would spend
-- a last attempt; a keyed batch that is replaced while leased would take its entries with it.
create function @schema.howdah_needs_slot(
  attempts smallint, max_attempts smallint, job_key text, payload json
) returns boolean
language sql immutable as $body$
  select attempts + 1 >= max_attempts or (job_key is not null and json_typeof(payload) = 'array')
$body$;

-- Picks the earliest due jobs without a named queue, at one priority, from howdah_jobs_by_task.
create function @schema.howdah_pick_unqueued(
  level smallint, due_task_ids integer[], earliest timestamptz, after_id bigint, due_at timestamptz,
  gates @schema.howdah_gates, wanted integer,
  out picked tid[], out contended boolean
) language plpgsql as $body$
declare
  from_run_at timestamptz := earliest;
  from_id bigint := after_id;
  to_run_at timestamptz;
  to_id bigint;
begin
  picked := '{}';
  loop
    -- With several streams, first find where the merged order ends, so as to lock nothing past it.
    if cardinality(due_task_ids) > 1 then
      select job.run_at, job.id into to_run_at, to_id
      from unnest(due_task_ids) as task (id), lateral (
        select run_at, id from @schema._private_jobs
        where locked_at is null and attempts < max_attempts
          and priority = level and num_nonnulls(job_queue_id) = 0 and task_id = task.id
          and (run_at, id) > (from_run_at, from_id) and run_at <= due_at
          and not @schema.howdah_is_forbidden(gates, flags)
          and not @schema.howdah_is_key_held(gates, task_id, payload)
        order by run_at, id limit wanted - cardinality(picked)
      ) as job
      order by job.run_at, job.id offset wanted - cardinality(picked) - 1 limit 1;
    end if;

    picked := picked || array(
      select job.ctid
      from unnest(due_task_ids) as task (id), lateral (
        select ctid from @schema._private_jobs
        where locked_at is null and attempts < max_attempts
          and priority = level and num_nonnulls(job_queue_id) = 0 and task_id = task.id
          and (run_at, id) > (from_run_at, from_id) and run_at <= coalesce(to_run_at, due_at)
          and (to_id is null or run_at < to_run_at or id <= to_id)
          and not @schema.howdah_is_forbidden(gates, flags)
          and not @schema.howdah_is_key_held(gates, task_id, payload)
        order by run_at, id limit wanted - cardinality(picked)
        for update skip locked
      ) as job
    );
    exit when cardinality(picked) >= wanted or to_id is null;
    from_run_at := to_run_at;
    from_id := to_id;
  end loop;

  -- Whoever has the rows that were skipped may yet leave them.
  contended := cardinality(picked) < wanted and exists (
    select from unnest(due_task_ids) as task (id), lateral (
      select from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and priority = level and num_nonnulls(job_queue_id) = 0 and task_id = task.id
        and (run_at, id) > (earliest, after_id) and run_at <= due_at
        and not @schema.howdah_is_forbidden(gates, flags)
        and not @schema.howdah_is_key_held(gates, task_id, payload)
      order by run_at, id limit cardinality(picked) + 1
    ) as job
    offset cardinality(picked)
  );
end
$body$;

-- Whether a named queue must wait: it is paused, or the job that is next in it is held back.
create function @schema.howdah_is_queue_held(
  gates @schema.howdah_gates, queue_id integer, due_at timestamptz, task_ids integer[]
) returns boolean
language plpgsql stable as $body$
begin
  return queue_id = any (gates.paused_queue_ids) or (
    select task_id = any (gates.held_task_ids) or @schema.howdah_is_key_held(gates, task_id, payload)
    from @schema._private_jobs
    where locked_at is null and attempts < max_attempts and job_queue_id = queue_id
      and run_at <= due_at and array_position(task_ids, task_id) is not null
      and not @schema.howdah_is_forbidden(gates, flags)
    order by priority, run_at, id limit 1
  ) is true;
end
$body$;

create function @schema.howdah_holds_anything(gates @schema.howdah_gates) returns boolean
language sql immutable as $body$
  select gates.held_task_ids <> '{}' or gates.paused_queue_ids <> '{}' or gates.held_keys is not null
$body$;

-- How many of these queues, from the first on, cannot be had, since someone has the row lock of the
-- queue or of its next job. An application can keep one for long; a lease that spent its room on
-- such queues alone would take nothing, again and again.
create function @schema.howdah_count_busy_queues(
  queue_ids integer[], due_at timestamptz, gates @schema.howdah_gates, task_ids integer[]
) returns integer
language plpgsql as $body$
begin
  for place in 1 .. coalesce(cardinality(queue_ids), 0) loop
    perform from @schema._private_job_queues
    where id = queue_ids[place] and is_available for update skip locked;
    continue when not found;
    perform from @schema._private_jobs where ctid = (
      select ctid from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue_ids[place]
        and run_at <= due_at and array_position(task_ids, task_id) is not null
        and not @schema.howdah_is_forbidden(gates, flags)
      order by priority, run_at, id limit 1
    ) for update skip locked;
    if found then
      return place - 1;
    end if;
  end loop;
  return coalesce(cardinality(queue_ids), 0);
end
$body$;

-- Picks the free named queues that own the earliest due jobs at one priority, each with the number
-- of jobs to take from it. It reads a bounded window of howdah_jobs_by_task; `blocked` says that
-- the window was spent on queues that cannot be had.
create function @schema.howdah_pick_queues(
  level smallint, due_task_ids integer[], earliest timestamptz, due_at timestamptz,
  gates @schema.howdah_gates, wanted integer, task_ids integer[], slot_costs real[],
  out queue_ids integer[], out run_lengths integer[], out job_count integer,
  out contended boolean, out blocked boolean
) language plpgsql as $body$
declare
  window_size constant integer := 2 * wanted + 200;
  window_was_full boolean;
  free_ids integer[];
  free_lengths integer[];
  busy integer;
  candidate record;
begin
  select sum(seen.jobs) = window_size,
         array_agg(seen.id order by seen.place) filter (where seen.is_free),
         array_agg(least(seen.jobs, ceil(1 / seen.cost))::integer order by seen.place)
           filter (where seen.is_free)
  into window_was_full, free_ids, free_lengths
  from (
    select job_queue_id as id, count(*) as jobs, min(place) as place,
           max(slot_costs[array_position(task_ids, task_id)]) as cost,
           (select is_available from @schema._private_job_queues where id = job_queue_id) and not (
             @schema.howdah_holds_anything(gates)
             and @schema.howdah_is_queue_held(gates, job_queue_id, due_at, task_ids)
           ) as is_free
    from (
      select job.job_queue_id, task.id as task_id,
             row_number() over (order by job.run_at, job.id) as place
      from unnest(due_task_ids) as task (id), lateral (
        select job_queue_id, run_at, id from @schema._private_jobs
        where locked_at is null and attempts < max_attempts
          and priority = level and num_nonnulls(job_queue_id) = 1 and task_id = task.id
          and run_at between earliest and due_at
          and not @schema.howdah_is_forbidden(gates, flags)
          and not @schema.howdah_is_key_held(gates, task_id, payload)
        order by run_at, id limit window_size
      ) as job
      order by job.run_at, job.id limit window_size
    ) as due
    group by job_queue_id
  ) as seen;

  queue_ids := '{}';
  run_lengths := '{}';
  job_count := 0;
  busy := @schema.howdah_count_busy_queues(free_ids, due_at, gates, task_ids);
  for candidate in
    select free.id, free.run_length
    from unnest(free_ids[busy + 1:], free_lengths[busy + 1:]) as free (id, run_length), lateral (
      select from @schema._private_job_queues
      where id = free.id and is_available for update skip locked
    ) as queue
    limit wanted
  loop
    queue_ids := queue_ids || candidate.id;
    run_lengths := run_lengths || least(candidate.run_length, wanted - job_count);
    job_count := least(job_count + candidate.run_length, wanted);
    exit when job_count = wanted;
  end loop;

  contended := job_count < wanted and cardinality(queue_ids) < coalesce(cardinality(free_ids), 0);
  blocked := job_count < wanted and window_was_full is true;
end
$body$;

-- Picks free named queues when the earliest jobs all belong to locked ones. It hops from queue to
-- queue in howdah_jobs_by_queue, so a backlog costs one probe however deep, and an idle queue
-- nothing. It starts at a random queue, so that all take turns if there are too many to compare.
create function @schema.howdah_pick_queues_by_turn(
  due_at timestamptz, gates @schema.howdah_gates, wanted integer,
  task_ids integer[], slot_costs real[], taken_queue_ids integer[],
  out queue_ids integer[], out run_lengths integer[], out contended boolean
) language plpgsql as $body$
declare
  pivot constant integer := (select floor(random() * max(id)) from @schema._private_job_queues);
  free_ids integer[];
  free_lengths integer[];
  busy integer;
begin
  with recursive hop (id, last_id) as (
    values (pivot, 2147483647), (0, pivot)
    union all
    select next.job_queue_id, hop.last_id
    from hop, lateral (
      select job_queue_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and job_queue_id > hop.id and job_queue_id <= hop.last_id
      order by job_queue_id limit 1
    ) as next
  )
  select array_agg(id order by priority, run_at),
         array_agg(ceil(1 / cost)::integer order by priority, run_at)
  into free_ids, free_lengths
  from (
    select queue.id, head.priority, head.run_at,
           slot_costs[array_position(task_ids, head.task_id)] as cost
    from hop, lateral (
      select id from @schema._private_job_queues
      where id = hop.id and is_available
        -- The pivot is a starting point of the upper half, and met again at the end of the lower.
        and (hop.id, hop.last_id) <> (pivot, 2147483647)
        and not (
          @schema.howdah_holds_anything(gates)
          and @schema.howdah_is_queue_held(gates, id, due_at, task_ids)
        )
      offset 0
    ) as queue, lateral (
      select priority, run_at, task_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
        and run_at <= due_at and array_position(task_ids, task_id) is not null
        and not @schema.howdah_is_forbidden(gates, flags)
      order by priority, run_at, id limit 1
    ) as head
    where queue.id not in (select unnest(taken_queue_ids))
    limit wanted + 200
  ) as free;

  busy := @schema.howdah_count_busy_queues(free_ids, due_at, gates, task_ids);
  select coalesce(array_agg(id), '{}'), coalesce(array_agg(run_length), '{}')
  into queue_ids, run_lengths
  from (
    select free.id, least(free.run_length, ceil(wanted::real / cardinality(free_ids))::integer)
    from unnest(free_ids[busy + 1:], free_lengths[busy + 1:]) as free (id, run_length), lateral (
      select from @schema._private_job_queues
      where id = free.id and is_available for update skip locked
    ) as queue
    limit wanted
  ) as picked (id, run_length);
  contended := cardinality(queue_ids) < least(wanted, coalesce(cardinality(free_ids), 0));
end
$body$;

-- Picks a run of consecutive jobs from the front of each picked queue, by howdah_jobs_by_queue. A
-- run stops before a row that someone else has locked, since skipping it would break the order. A
-- job that has been tried before goes alone: if it kills the node, nothing else pays an attempt.
create function @schema.howdah_pick_runs(
  queue_ids integer[], run_lengths integer[], due_at timestamptz, gates @schema.howdah_gates,
  task_ids integer[],
  out picked tid[], out contended boolean
) language plpgsql as $body$
declare
  job record;
  current_queue_id integer;
  run_is_open boolean;
begin
  picked := '{}';
  contended := false;
  for job in
    select queue.id as queue_id, front.attempts, front.needs_slot, front.is_held, (
      select ctid from @schema._private_jobs where ctid = front.ctid for update skip locked
    ) as picked_ctid, front.ctid
    from (
      select id, max(run_length) as run_length
      from unnest(queue_ids, run_lengths) as queue (id, run_length) group by id
    ) as queue, lateral (
      select ctid, attempts,
             @schema.howdah_needs_slot(attempts, max_attempts, key, payload) as needs_slot,
             task_id = any (gates.held_task_ids)
               or @schema.howdah_is_key_held(gates, task_id, payload) as is_held
      from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
        and run_at <= due_at and array_position(task_ids, task_id) is not null
        and not @schema.howdah_is_forbidden(gates, flags)
      order by priority, run_at, id limit queue.run_length
    ) as front
  loop
    if job.queue_id is distinct from current_queue_id then
      current_queue_id := job.queue_id;
      run_is_open := true;
    elsif job.attempts > 0 or job.needs_slot then
      run_is_open := false;
    end if;
    run_is_open := run_is_open and not job.is_held;
    continue when not run_is_open;

    if job.picked_ctid = job.ctid then
      picked := picked || job.ctid;
      run_is_open := job.attempts = 0;
    else
      contended := true;
      run_is_open := false;
    end if;
  end loop;
end
$body$;

-- The longest prefix of the picked jobs, in starting order, that the node has room for.
create function @schema.howdah_fit(
  picked tid[], task_ids integer[], slot_costs real[], thread_costs real[],
  max_jobs integer, free_slots integer, slot_room real, thread_room real, byte_room bigint
) returns tid[]
language plpgsql as $body$
declare
  fitting tid[] := '{}';
  job record;
begin
  -- Usually all of them. A stored payload may be compressed, hence the margin on its size.
  perform from (
    select array_position(task_ids, task_id) as task, pg_column_size(payload) as stored_bytes,
           @schema.howdah_needs_slot(attempts, max_attempts, key, payload) as needs_slot
    from @schema._private_jobs where ctid = any (picked) offset 0
  ) as weighed
  having count(*) <= max_jobs and (count(*) <= free_slots or not bool_or(needs_slot))
    and sum(slot_costs[task]) <= slot_room and sum(thread_costs[task]) <= thread_room
    and sum(stored_bytes) * 64 <= byte_room;
  if found then
    return picked;
  end if;

  for job in
    select ctid, array_position(task_ids, task_id) as task, payload,
           @schema.howdah_needs_slot(attempts, max_attempts, key, payload) as needs_slot
    from @schema._private_jobs where ctid = any (picked)
    order by priority, run_at, id limit max_jobs
  loop
    exit when slot_room <= 0 or thread_room <= 0 or byte_room <= 0
      or (job.needs_slot and cardinality(fitting) >= free_slots);
    fitting := fitting || job.ctid;
    slot_room := slot_room - slot_costs[job.task];
    thread_room := thread_room - thread_costs[job.task];
    byte_room := byte_room - octet_length(job.payload::text);
  end loop;
  return fitting;
end
$body$;

-- Leases as many of the best runnable jobs as the node has room for.
--
--   jobs             one text for the batch, which src/db/job-record.ts reads
--   leased_at        their locked_at, in microseconds since 1970
--   rest             why jobs may remain: 'full', 'contended', 'fenced' (the node or its epoch is
--                    void); null if none does
--   next_due_ms      the time until the next of the node's jobs falls due, if one was seen
--   other_task_ids   tasks with due jobs that the node did not name
--   next_bookmark    where a full lease of jobs without a queue ended: priority, run_at in
--                    microseconds, id, and then the tasks that had jobs due
--
-- Until a vacuum, the front of a stream is full of finished jobs' entries. Given a bookmark, a lease
-- looks at better priorities as ever, and then goes on from there. It misses whatever has appeared
-- before that place since, so the caller must regularly do without.
--
-- A queue table's statistics are always stale, so the settings leave the planner only index scans
-- and nested loops, planned once a session.
create function @schema.howdah_lease(
  node_id text, node_epoch integer, task_ids integer[], slot_costs real[], thread_costs real[],
  max_jobs integer, free_slots integer, slot_room real, thread_room real, byte_room bigint,
  max_payload_bytes integer, forbidden_flags text[], limits jsonb, node_now timestamptz,
  bookmark bigint[],
  out jobs text, out leased_at bigint, out rest text, out next_due_ms double precision,
  out other_task_ids integer[], out next_bookmark bigint[]
) language plpgsql
set plan_cache_mode = force_generic_plan set jit = off
set enable_seqscan = off set enable_bitmapscan = off
set enable_hashjoin = off set enable_mergejoin = off
as $body$
declare
  due_at constant timestamptz := coalesce(node_now, statement_timestamp());
  gates constant @schema.howdah_gates := @schema.howdah_read_gates(forbidden_flags, limits);
  stream record;
  step record;
  level smallint;
  lane integer;
  due_task_ids integer[] := '{}';
  earliest timestamptz;
  next_due_at timestamptz;
  picked tid[] := '{}';
  queue_ids integer[] := '{}';
  run_lengths integer[] := '{}';
  queued_jobs integer := 0;
  from_better_levels integer := 0;
  contended boolean := false;
  blocked boolean := false;
  stamp timestamptz;
  fitting tid[];
  is_limited boolean;
  leased_queue_ids integer[];
  marked_task_ids integer[];
  rate_keyed_task_ids integer[];
begin
  -- Step through the streams of howdah_jobs_by_task, best priority first, one probe each.
  select (-32768)::smallint as priority, -1 as lane, 0 as task_id, due_at as run_at into stream;
  loop
    select priority, num_nonnulls(job_queue_id) as lane, task_id, run_at into stream
    from @schema._private_jobs
    where locked_at is null and attempts < max_attempts
      and (priority, num_nonnulls(job_queue_id), task_id)
        > (stream.priority, stream.lane, stream.task_id)
      and priority < coalesce(bookmark[1], 32768)
    order by 1, 2, 3, 4 limit 1;

    -- Past the last stream of a priority and lane: pick from those that had jobs due.
    if due_task_ids <> '{}' and (stream.priority, stream.lane) is distinct from (level, lane) then
      if lane = 0 then
        select * into step from @schema.howdah_pick_unqueued(
          level, due_task_ids, earliest, 0, due_at, gates, max_jobs - from_better_levels);
        marked_task_ids := due_task_ids;
        picked := picked || step.picked;
        contended := contended or step.contended;
      elsif not blocked then
        marked_task_ids := null;
        select * into step from @schema.howdah_pick_queues(
          level, due_task_ids, earliest, due_at, gates, max_jobs - from_better_levels,
          task_ids, slot_costs);
        queue_ids := queue_ids || step.queue_ids;
        run_lengths := run_lengths || step.run_lengths;
        queued_jobs := queued_jobs + step.job_count;
        contended := contended or step.contended;
        blocked := step.blocked;
      end if;
      if cardinality(picked) + queued_jobs < max_jobs then
        next_due_at := least(next_due_at, (
          select min(future.run_at) from unnest(due_task_ids) as task (id), lateral (
            select run_at from @schema._private_jobs
            where locked_at is null and attempts < max_attempts and priority = level
              and num_nonnulls(job_queue_id) = lane and task_id = task.id and run_at > due_at
            order by run_at limit 1
          ) as future
        ));
      end if;
      due_task_ids := '{}';
      earliest := null;
    end if;

    if stream.priority is distinct from level then
      from_better_levels := cardinality(picked) + queued_jobs;
    end if;
    exit when stream.priority is null or from_better_levels >= max_jobs;
    level := stream.priority;
    lane := stream.lane;

    if stream.task_id <> all (task_ids) then
      if stream.run_at <= due_at and array_position(other_task_ids, stream.task_id) is null then
        other_task_ids := other_task_ids || stream.task_id;
      end if;
    elsif stream.task_id = any (gates.held_task_ids) then
      continue;
    elsif stream.run_at <= due_at then
      due_task_ids := due_task_ids || stream.task_id;
      earliest := least(earliest, stream.run_at);
    else
      next_due_at := least(next_due_at, stream.run_at);
    end if;
  end loop;

  if bookmark is not null and from_better_levels < max_jobs then
    level := bookmark[1];
    marked_task_ids := array(
      select unnest(bookmark[4:]) intersect select unnest(task_ids)
      except select unnest(gates.held_task_ids)
    );
    select * into step from @schema.howdah_pick_unqueued(
      level, marked_task_ids, to_timestamp(bookmark[2] / 1e6::double precision), bookmark[3], due_at,
      gates, max_jobs - from_better_levels);
    picked := picked || step.picked;
  end if;
  if blocked then
    select * into step from @schema.howdah_pick_queues_by_turn(
      due_at, gates, greatest(max_jobs - queued_jobs, 1), task_ids, slot_costs, queue_ids);
    queue_ids := queue_ids || step.queue_ids;
    run_lengths := run_lengths || step.run_lengths;
    contended := contended or step.contended;
  end if;
  if queue_ids <> '{}' then
    select * into step
    from @schema.howdah_pick_runs(queue_ids, run_lengths, due_at, gates, task_ids);
    picked := picked || step.picked;
    contended := contended or step.contended;
  end if;

  if isfinite(next_due_at) then
    next_due_ms := 1000 * date_part('epoch', next_due_at - coalesce(node_now, clock_timestamp()));
  end if;
  if picked = '{}' then
    -- Queues that looked free, and then had no job, were served by another node in between.
    rest := case
      when contended or queue_ids <> '{}' or bookmark is not null then 'contended'
    end;
    return;
  end if;

  -- A null epoch is a worker that never registers, like graphile-worker's own.
  if node_epoch is not null then
    perform pg_advisory_xact_lock_shared(@schema.howdah_node_lock(node_id));
    perform from @schema.howdah_nodes where id = node_id and epoch = node_epoch and not is_dead;
    if not found then
      rest := 'fenced';
      return;
    end if;
  end if;

  fitting := picked;
  if limits is not null then
    fitting := @schema.howdah_within_limits(picked, limits);
    rate_keyed_task_ids := array(select key::integer from jsonb_each(limits) where value -> 'rate' ? 'path');
  end if;
  is_limited := cardinality(fitting) < cardinality(picked);
  fitting := @schema.howdah_fit(fitting, task_ids, slot_costs, thread_costs,
    max_jobs, free_slots, slot_room, thread_room, byte_room);
  rest := case
    when is_limited and fitting = '{}' then 'contended'
    when cardinality(fitting) < cardinality(picked) or from_better_levels >= max_jobs
      or bookmark is not null
      or (blocked and queue_ids <> '{}') then 'full'
    when contended then 'contended'
  end;

  if cardinality(fitting) = max_jobs and queue_ids = '{}' and marked_task_ids is not null
    and not is_limited and gates.held_keys is null
  then
    select array[priority, date_part('epoch', run_at) * 1e6]::bigint[] || id || marked_task_ids::bigint[]
    into next_bookmark
    from @schema._private_jobs where ctid = fitting[max_jobs] and isfinite(run_at);
  end if;

  -- Read after picking, so that it is later than any write that had freed one of these rows.
  stamp := coalesce(node_now, clock_timestamp());
  leased_at := date_part('epoch', stamp) * 1e6;
  with leased as (
    update @schema._private_jobs
    set attempts = attempts + 1,
        locked_at = stamp,
        locked_by = node_id,
        -- On a last attempt, updated_at equals created_at or locked_at until someone replaces or
        -- removes the job. howdah_return_strays has no other way to tell.
        updated_at = case
          when attempts + 1 >= max_attempts and updated_at <> created_at then stamp
          else updated_at
        end
    where ctid = any (fitting)
    returning priority, run_at, id, job_queue_id, concat_ws(chr(31),
      id, task_id,
      -- Printing numbers is a fifth of a lease's time, and most jobs have these ones.
      case
        when job_queue_id is null and key is null
          and (attempts, max_attempts, priority, revision) = (1, 25, 0, 0)
        then e'0\x1f1\x1f25\x1f0\x1f0\x1f0'
        else concat_ws(chr(31),
          coalesce(job_queue_id, 0), attempts, max_attempts, priority,
          case
            when key is null then 0
            when json_typeof(payload) = 'array' then 2
            else 1
          end,
          revision
        )
      end,
      -- A time is left out if it equals the one before.
      date_part('epoch', run_at),
      case when created_at = run_at then '' else date_part('epoch', created_at)::text end,
      case when updated_at = created_at then '' else date_part('epoch', updated_at)::text end,
      case
        when task_id = any (rate_keyed_task_ids) then json_build_array(
          key, last_error, flags,
          @schema.howdah_payload_field(payload, limits -> task_id::text -> 'rate' -> 'path')
        )::text
        when key is null and last_error is null and flags is null then ''
        else json_build_array(key, last_error, flags)::text
      end,
      -- No compression shrinks a value 256 times, so only a large one is measured.
      case
        when pg_column_size(payload) > max_payload_bytes / 256
          and octet_length(payload::text) > max_payload_bytes then ''
        else payload::text
      end
    ) as job_record
  )
  select string_agg(job_record, chr(30) order by priority, run_at, id),
         array_agg(job_queue_id) filter (where job_queue_id is not null)
  into jobs, leased_queue_ids
  from leased;

  if leased_queue_ids is not null then
    update @schema._private_job_queues set locked_at = stamp, locked_by = node_id
    where id = any (leased_queue_ids);
  end if;
end
$body$;
