create function @schema.howdah_announce_jobs(job_count bigint) returns void
language sql as $body$
  select pg_notify('jobs:insert', json_build_object('r', random(), 'count', job_count)::text)
$body$;
