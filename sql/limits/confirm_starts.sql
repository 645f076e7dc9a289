-- Replaces a reservation by the starts that were made, all of them by now.
create function @schema.howdah_confirm_starts(
  bucket_name text, reserved_slot bigint, reserved integer, started integer, window_ms bigint,
  step_ms bigint
) returns void
language plpgsql as $body$
declare
  live jsonb;
  slot bigint;
begin
  select counts into live from @schema.howdah_rate_buckets where bucket = bucket_name for update;
  slot := floor(date_part('epoch', clock_timestamp()) * 1e3);
  slot := least((slot + window_ms) / step_ms * step_ms + step_ms, reserved_slot);
  if (live -> reserved_slot::text)::integer >= reserved then
    live := live || jsonb_build_object(reserved_slot, (live -> reserved_slot::text)::integer - reserved);
    live := live || jsonb_build_object(slot, coalesce((live -> slot::text)::integer, 0) + started);
    update @schema.howdah_rate_buckets set counts = live where bucket = bucket_name;
  end if;
end
$body$;
