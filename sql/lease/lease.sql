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
