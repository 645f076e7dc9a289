-- Whether the two indexes that a lease can use are built. Until then it reads graphile-worker's own.
create function @schema.howdah_is_indexed() returns boolean
language plpgsql stable as $body$
begin
  return 2 = (
    select count(*) from pg_index
    where indrelid = (select typrelid from pg_type where oid = pg_typeof(null::@schema._private_jobs))
      and indisvalid
      and (select relname from pg_class where oid = indexrelid) in ('howdah_jobs_by_task', 'howdah_jobs_by_queue')
  );
end
$body$;
