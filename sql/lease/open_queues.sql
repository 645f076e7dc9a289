-- Those of these named queues that are not locked, paused, or led by a job that is held.
create function @schema.howdah_open_queues(queue_ids integer[], gates @schema.howdah_gates)
returns setof integer
language sql stable as $body$
  select queue.id from (select distinct unnest(queue_ids)) as queue (id)
  where (select is_available from @schema._private_job_queues where id = queue.id)
    and queue.id <> all (gates.closed_queue_ids)
    and (gates.held_task_ids = '{}' and gates.held_keys is null
      or not (select is_held from @schema.howdah_queue_front(queue.id, 1, gates)))
$body$;
