-- `holds` is one task's part of howdah_gates.held_keys.
create function @schema.howdah_has_held_key(payload json, holds jsonb) returns boolean
language plpgsql immutable as $body$
begin
  for place in 0 .. coalesce(jsonb_array_length(holds), 0) - 1 loop
    if holds -> place -> 'keys' ? coalesce(
      @schema.howdah_payload_field(payload, holds -> place -> 'path'), ''
    ) then
      return true;
    end if;
  end loop;
  return false;
end
$body$;
