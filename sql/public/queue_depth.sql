-- The work that could use a slot now: due and running jobs, with each named queue counted once. Jobs
-- that are paused or wait on a limit are left out, as more nodes would not help them. It
-- counts no further than `up_to`, which bounds its cost.
--
-- It runs as its owner, so a role that is granted only this gets the true number and no payload.
create or replace function @schema.howdah_queue_depth(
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
