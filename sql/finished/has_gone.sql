create function @schema.howdah_has_gone(job_id bigint) returns boolean
language sql stable as $body$
  select not exists (select from @schema._private_jobs where id = job_id)
    and not exists (select from @schema.howdah_dead_letters where id = job_id)
    and not exists (select from @schema.howdah_history where id = job_id)
$body$;
