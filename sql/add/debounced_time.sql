-- When a debounced job is due after an add. It is never before a future time that the add asked for.
create function @schema.howdah_debounced_time(debounce jsonb, first_added_at timestamptz, asked timestamptz)
returns timestamptz
language sql as $body$
  select greatest(case when asked > clock_timestamp() then asked end, least(
    clock_timestamp() + (debounce -> 'waitMs')::double precision * interval '1 millisecond',
    first_added_at + (debounce -> 'maxMs')::double precision * interval '1 millisecond'
  ))
$body$;
