-- A job that waits for a pause or a limit. Unlike one that is not runnable, it holds up its queue.
create function @schema.howdah_is_held(job @schema._private_jobs, gates @schema.howdah_gates)
returns boolean
language sql immutable as $body$
  select job.task_id = any (gates.held_task_ids) or gates.held_keys is not null and gates.held_keys ? job.task_id::text
    and @schema.howdah_has_held_key(job.payload, job.task_id::text, gates.held_keys)
$body$;
