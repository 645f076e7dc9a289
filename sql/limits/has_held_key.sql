-- `held_keys` is that of howdah_gates. It may be large, so no part of it is copied.
create function @schema.howdah_has_held_key(payload json, task_id text, held_keys jsonb) returns boolean
language plpgsql immutable as $body$
declare
  path jsonb;
begin
  -- One hold for a cap, and one for a rate limit.
  for place in 0 .. 1 loop
    path := held_keys #> array[task_id, place::text, 'path'];
    exit when path is null;
    if held_keys #> array[task_id, place::text, 'keys', coalesce(@schema.howdah_payload_field(payload, path), '')]
      is not null then
      return true;
    end if;
  end loop;
  return false;
end
$body$;
