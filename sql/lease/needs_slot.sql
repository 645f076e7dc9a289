-- A job that cannot be given back unharmed may be leased only to start at once. A crash would spend
-- a last attempt; a keyed batch that is replaced while leased would take its entries with it.
create function @schema.howdah_needs_slot(
  attempts smallint, max_attempts smallint, job_key text, payload json
) returns boolean
language sql immutable as $body$
  select attempts + 1 >= max_attempts or (job_key is not null and json_typeof(payload) = 'array')
$body$;
