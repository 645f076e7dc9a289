-- The field at a path (a JSON list of keys) as text, or null. A long one is replaced by its hash.
create function @schema.howdah_payload_field(payload json, path jsonb) returns text
language plpgsql immutable strict as $body$
declare
  field constant text :=
    @schema.howdah_readable(payload) #>> translate(path::text, '[]', '{}')::text[];
begin
  return case when length(field) > 256 then md5(field) else field end;
end
$body$;
