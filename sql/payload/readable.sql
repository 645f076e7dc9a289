-- The json type accepts escapes that its operators then refuse: NUL and lone surrogates. One such
-- payload must not fail a whole statement.
create function @schema.howdah_readable(payload json) returns json
language sql immutable as $body$
  select case
    when strpos(payload::text, e'\\u') = 0 then payload
    else regexp_replace(
      payload::text, e'\\\\u(0000|d[89a-f][0-9a-f]{2})', e'\\\\u005f\\1', 'gi'
    )::json
  end
$body$;
