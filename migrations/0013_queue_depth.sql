-- The streams of howdah_jobs_by_task, each with its earliest run_at, at one probe each.
create function @schema.howdah_streams()
returns table (level smallint, lane integer, stream_task_id integer, earliest timestamptz)
language sql stable set enable_seqscan = off set enable_bitmapscan = off set jit = off as $body$
  with recursive stream (priority, lane, task_id, run_at) as (
    values ((-32768)::smallint, -1, 0, null::timestamptz)
    union all
    select next.* from stream, lateral (
      select priority, num_nonnulls(job_queue_id), task_id, run_at from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and (priority, num_nonnulls(job_queue_id), task_id)
          > (stream.priority, stream.lane, stream.task_id)
      order by 1, 2, 3, 4 limit 1
    ) as next
  )
  select * from stream where lane >= 0
$body$;

create function @schema.howdah_is_queue_open(queue_id integer) returns boolean
language sql stable as $body$
  select is_available
    and not exists (select from @schema.howdah_pauses where kind = 'queue' and name = queue_name)
  from @schema._private_job_queues where id = queue_id
$body$;

-- Up to `up_to` due jobs of these tasks, with or without a named queue.
create function @schema.howdah_due_jobs(task_ids integer[], queued boolean, up_to integer)
returns setof @schema._private_jobs
language sql stable as $body$
  select job.* from @schema.howdah_streams() as stream, lateral (
    select * from @schema._private_jobs
    where locked_at is null and attempts < max_attempts and priority = stream.level
      and num_nonnulls(job_queue_id) = stream.lane and task_id = stream.stream_task_id
      and run_at between stream.earliest and now()
    order by run_at
  ) as job
  where stream.lane = queued::integer and stream.stream_task_id = any (task_ids)
  limit up_to
$body$;

-- The named queues that have due jobs of these tasks. A deep queue could hide the others from a
-- bounded scan, so if that fills up it also hops through howdah_jobs_by_queue.
create function @schema.howdah_due_queues(task_ids integer[], up_to integer) returns setof integer
language sql stable as $body$
  with recursive seen as (
    select job_queue_id from @schema.howdah_due_jobs(task_ids, true, up_to)
  ), hop (id) as (
    select 0 where (select count(*) from seen) = up_to
    union all
    select next.job_queue_id from hop, lateral (
      select job_queue_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id > hop.id
      order by job_queue_id limit 1
    ) as next
  )
  select job_queue_id from seen
  union
  select id from (select id from hop limit up_to + 1) as queue
  where exists (
    select from (
      select task_id, run_at from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
      order by priority, run_at, id limit 20
    ) as front
    where front.task_id = any (task_ids) and front.run_at <= now()
  )
$body$;

-- How many of a limited task's due jobs could start now, given its cap and its budgets.
create function @schema.howdah_startable(task_id integer, identifier text, policy jsonb, up_to integer)
returns bigint
language sql stable as $body$
  with due as (
    select coalesce(@schema.howdah_payload_field(payload, policy #> '{concurrency,path}'), '') as cap_key,
           coalesce(@schema.howdah_payload_field(payload, policy #> '{rateLimit,path}'), '') as rate_key,
           job_queue_id, id
    from (values (false), (true)) as lane (queued),
         @schema.howdah_due_jobs(array[howdah_startable.task_id], queued, up_to)
    where job_queue_id is null or @schema.howdah_is_queue_open(job_queue_id)
  ), budgeted as (
    select cap_key, row_number() over (partition by rate_key) as place
    from (select distinct on (coalesce(-job_queue_id, id)) * from due) as one_for_each_queue
    where not exists (
      select from @schema.howdah_spent_budgets as spent
      where spent.identifier = howdah_startable.identifier and key = rate_key and until > now()
    )
  ), leased (by_key) as materialized (
    select @schema.howdah_leased_by_key(howdah_startable.task_id, policy #> '{concurrency,path}')
  )
  select coalesce(sum(greatest(0, least(
    jobs, (policy #> '{concurrency,limit}')::integer - coalesce((by_key -> cap_key)::integer, 0)
  ))), 0)::bigint
  from leased, (
    select cap_key, count(*) as jobs from budgeted
    where (place > (policy #> '{rateLimit,limit}')::integer) is not true
    group by cap_key
  ) as by_cap
$body$;

-- The work that could use a slot now: due and running jobs, with each named queue counted once. Jobs
-- that are paused or wait on a limit are left out, as more nodes would not help them. It
-- counts no further than `up_to`, which bounds its cost.
--
-- It runs as its owner, so a role that is granted only this gets the true number and no payload.
create function @schema.howdah_queue_depth(
  task_identifiers text[] default null, up_to integer default 100000
) returns integer
language plpgsql stable security definer
set search_path = pg_catalog, pg_temp set jit = off
set enable_seqscan = off set enable_bitmapscan = off
as $body$
declare
  task_ids integer[] := array(
    select id from @schema._private_tasks
    where task_identifiers is null or identifier = any (task_identifiers)
  );
  depth bigint;
begin
  if (up_to between 1 and 10000000) is not true then
    raise exception 'up_to must be from 1 to 10000000' using errcode = 'invalid_parameter_value';
  end if;

  select count(*) filter (where job_queue_id is null) + count(distinct job_queue_id) into depth
  from (
    select job_queue_id from @schema._private_jobs
    where num_nonnulls(locked_at) = 1 and task_id = any (task_ids) limit up_to
  ) as running;

  select coalesce(array_agg(id) filter (where policy is null), '{}'), depth + coalesce(sum(
    @schema.howdah_startable(id, identifier, policy, up_to)
  ) filter (where policy is not null), 0)
  into task_ids, depth
  from (
    select task.id, identifier, case when policy ?| '{rateLimit,concurrency}' then policy end as policy
    from @schema._private_tasks as task left join @schema.howdah_task_policies using (identifier)
    where task.id = any (task_ids)
      and not exists (select from @schema.howdah_pauses where kind = 'task' and name = identifier)
  ) as unpaused;

  depth := depth + (select count(*) from @schema.howdah_due_jobs(task_ids, false, up_to));
  if depth < up_to then
    depth := depth + (
      select count(*) from @schema.howdah_due_queues(task_ids, up_to) as due (id)
      where @schema.howdah_is_queue_open(due.id)
    );
  end if;
  return least(depth, up_to);
end
$body$;

revoke execute on function @schema.howdah_queue_depth(text[], integer) from public;
