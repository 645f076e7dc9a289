-- What the indexes of tasks' keys hold: see src/db/key-indexes.ts. It is a migration because an index
-- outlives any one release's functions. The shift leaves room to add or take 1.
create function @schema.howdah_key_hash(payload json, path jsonb) returns bigint
language plpgsql immutable strict as $body$
begin
  if getdatabaseencoding() = 'UTF8' then
    return hashtextextended(coalesce(@schema.howdah_payload_field(payload, path), ''), 0) >> 1;
  end if;
  begin
    return hashtextextended(coalesce(@schema.howdah_payload_field(payload, path), ''), 0) >> 1;
  exception when untranslatable_character or feature_not_supported then
    -- An escape that the encoding lacks must not fail the add.
    return hashtextextended('', 0) >> 1;
  end;
end
$body$;

-- Whoever adds a job runs these for the index, also where new functions are private by default.
grant execute on function
  @schema.howdah_key_hash(json, jsonb), @schema.howdah_payload_field(json, jsonb), @schema.howdah_readable(json)
to public;
