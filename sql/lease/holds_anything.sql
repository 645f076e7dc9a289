create function @schema.howdah_holds_anything(gates @schema.howdah_gates) returns boolean
language sql immutable as $body$
  select gates.held_task_ids <> '{}' or gates.paused_queue_ids <> '{}' or gates.held_keys is not null
$body$;
