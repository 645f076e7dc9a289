-- When the node should next look for a job that has fallen due. The search is bounded: too early an
-- answer costs a look, and polling makes up for a missing one.
create function @schema.howdah_next_due(gates @schema.howdah_gates) returns timestamptz
language plpgsql as $body$
declare
  lookahead constant integer := 100;
  next_due timestamptz;
begin
  -- An idle queue is often empty, and that is seen at a third of the cost.
  perform from @schema._private_jobs where is_available order by priority, run_at limit 1;
  if not found then
    return null;
  end if;
  select min(next.run_at) into next_due from @schema.howdah_priorities(32, null, null), lateral (
    select run_at from (
      select run_at, task_id, row_number() over () as place from (
        select run_at, task_id from @schema._private_jobs
        where is_available and priority = level and run_at > gates.due_at order by run_at
      ) as future
    ) as numbered
    where place = lookahead or task_id = any (gates.task_ids) limit 1
  ) as next;
  return case when isfinite(next_due) then next_due end;
end
$body$;
