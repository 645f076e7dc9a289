-- Whether these indexes on the jobs table are built.
create function @schema.howdah_has_indexes(variadic names name[]) returns boolean
language plpgsql stable as $body$
begin
  return cardinality(names) = (
    select count(*) from pg_class
    where relname = any (names)
      and relnamespace = (select typnamespace from pg_type where oid = pg_typeof(null::@schema._private_jobs))
      and (select indisvalid from pg_index where indexrelid = pg_class.oid)
  );
end
$body$;
