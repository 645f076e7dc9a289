create function @schema.howdah_is_queue_open(queue_id integer) returns boolean
language sql stable as $body$
  select is_available
    and not exists (select from @schema.howdah_pauses where kind = 'queue' and name = queue_name)
  from @schema._private_job_queues where id = queue_id
$body$;
