-- The key of a `unique` task's job. Through jsonb, so that the order of keys and white space make no
-- difference.
create function @schema.howdah_unique_key(identifier text, payload json) returns text
language sql immutable as $body$
  select identifier || ':' || md5(@schema.howdah_readable(coalesce(payload, '{}'))::jsonb::text)
$body$;
