-- The field at a path (a JSON list of keys) as text, or null. A long one is replaced by its hash.
-- It must agree with howdah_key_hash.
create function @schema.howdah_payload_field(payload json, path jsonb) returns text
language plpgsql immutable strict as $body$
declare
  steps constant text[] := translate(path::text, '[]', '{}');
  field text;
begin
  if getdatabaseencoding() = 'UTF8' then
    field := @schema.howdah_readable(payload) #>> steps;
  else
    -- A payload with an escape that the encoding lacks has no fields. Catching costs a subtransaction.
    begin
      field := @schema.howdah_readable(payload) #>> steps;
    exception when untranslatable_character or feature_not_supported then
      return null;
    end;
  end if;
  return case when length(field) > 256 then md5(field) else field end;
end
$body$;
