-- What makes two adds the same under unique.within: their key, or without one their payload.
create function @schema.howdah_add_digest(identifier text, job_key text, payload json) returns bytea
language sql stable as $body$
  select sha256(convert_to(jsonb_build_array(
    identifier, job_key, case when job_key is null then @schema.howdah_readable(coalesce(payload, '{}'))::jsonb end
  )::text, getdatabaseencoding()))
$body$;
