create function @schema.howdah_may_take(job @schema._private_jobs, gates @schema.howdah_gates)
returns boolean
language sql immutable as $body$
  select @schema.howdah_is_runnable(job, gates) and not @schema.howdah_is_held(job, gates)
$body$;
