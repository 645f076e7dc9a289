create function @schema.howdah_announce_jobs(job_count bigint, node_id text default null) returns void
language sql as $body$
  select pg_notify(
    'jobs:insert', json_strip_nulls(json_build_object('r', random(), 'count', job_count, 'by', node_id))::text)
$body$;
