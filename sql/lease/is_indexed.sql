-- Whether the two indexes that a lease can use are built. Until then it reads graphile-worker's own.
create function @schema.howdah_is_indexed() returns boolean
language plpgsql stable as $body$
declare
  -- The schema's name, quoted, and a dot; nothing if the search path leads there.
  prefix constant text := left(pg_typeof(null::@schema._private_jobs)::text, -length('_private_jobs'));
  by_task constant oid := to_regclass(prefix || 'howdah_jobs_by_task');
  by_queue constant oid := to_regclass(prefix || 'howdah_jobs_by_queue');
begin
  return 2 = (select count(*) from pg_index where indexrelid in (by_task, by_queue) and indisvalid);
end
$body$;
