-- Ends the sessions that share an advisory lock, in transactions older than `patience`.
create function @schema.howdah_end_lock_holders(lock_key bigint, patience interval) returns void
language plpgsql as $body$
begin
  perform pg_terminate_backend(held.pid)
  from pg_locks as held
  join pg_stat_activity as backend on backend.pid = held.pid
  where held.locktype = 'advisory' and held.mode = 'ShareLock' and held.granted
    and (held.classid::bigint << 32) | held.objid::bigint = lock_key
    and backend.usename = current_user
    and backend.xact_start < clock_timestamp() - patience;
end
$body$;
