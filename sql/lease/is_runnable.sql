-- A waiting job that is due, and that this node can run. This is inlined, so the planner sees the
-- predicate of Howdah's indexes. It makes no index condition of array_position, as it would of `any`.
create function @schema.howdah_is_runnable(job @schema._private_jobs, gates @schema.howdah_gates)
returns boolean
language sql immutable as $body$
  select job.locked_at is null and job.attempts < job.max_attempts and job.run_at <= gates.due_at
    and array_position(gates.task_ids, job.task_id) is not null
    and (job.flags is null or (job.flags ?| gates.forbidden_flags) is not true)
$body$;
