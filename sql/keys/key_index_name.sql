create function @schema.howdah_key_index_name(task_id integer, path jsonb) returns text
language sql immutable as $body$
  select 'howdah_jobs_by_key_' || task_id::text || '_' || left(md5(path::text), 8)
$body$;
