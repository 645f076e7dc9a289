-- Notes that a node is calling this version of sql/, and drops the versions that none has called
-- for a week. The two newest always stay: the public functions call the newest, and a process that
-- only adds jobs leaves no trace of which one it needs.
create function @schema.howdah_drop_old_functions(own_version text) returns void
language plpgsql set lock_timeout = '1s' as $body$
declare
  home constant oid := (
    select relnamespace from pg_class
    where oid = (select tableoid from @schema.howdah_function_sets limit 1)
  );
  old_version text;
  command text;
begin
  update @schema.howdah_function_sets set used_at = now()
  where version = own_version and used_at < now() - interval '1 hour';

  for old_version in
    delete from @schema.howdah_function_sets
    where used_at < now() - interval '7 days' and version not in (
      select version from @schema.howdah_function_sets order by installed_at desc limit 2
    )
    returning version
  loop
    for command in
      select 'drop function ' || oid::regprocedure from pg_proc
      where pronamespace = home and proname ~ ('^howdah_.*_' || old_version || '$')
      union all
      select 'drop type ' || oid::regtype from pg_type
      where typnamespace = home and typname ~ ('^howdah_.*_' || old_version || '$')
      order by 1
    loop
      execute command;
    end loop;
  end loop;
end
$body$;
