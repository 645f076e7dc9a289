-- Reserves up to `wanted` starts, to be made within `hold_ms`.
create function @schema.howdah_reserve_starts(
  bucket_name text, wanted integer, start_limit integer, window_ms bigint, step_ms bigint,
  hold_ms bigint,
  out granted integer, out slot bigint, out remaining integer, out next_in_ms bigint
) language plpgsql as $body$
declare
  live jsonb;
  now_ms bigint;
  used bigint;
begin
  insert into @schema.howdah_rate_buckets as current (bucket) values (bucket_name)
  on conflict (bucket) do update set bucket = current.bucket
  returning counts into live;
  now_ms := floor(date_part('epoch', clock_timestamp()) * 1e3);
  slot := (now_ms + hold_ms + window_ms) / step_ms * step_ms + step_ms;

  -- Starts that were made under a longer window count for no longer than one made now.
  select coalesce(jsonb_object_agg(lapses_at, starts), '{}'), coalesce(sum(starts), 0) into live, used
  from (
    select least(key::bigint, slot), sum(value::integer) from jsonb_each(live)
    where key::bigint > now_ms and value::integer > 0 group by 1
  ) as counted (lapses_at, starts);

  granted := greatest(least(wanted, start_limit - used), 0);
  remaining := greatest(start_limit - used - granted, 0);
  if granted > 0 then
    live := live || jsonb_build_object(slot, coalesce((live -> slot::text)::integer, 0) + granted);
  end if;
  select min(key::bigint) - now_ms into next_in_ms from jsonb_each(live);

  update @schema.howdah_rate_buckets
  set counts = live, expires_at = greatest(expires_at, to_timestamp(slot / 1e3))
  where bucket = bucket_name;
end
$body$;
