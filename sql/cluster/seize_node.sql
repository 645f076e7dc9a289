-- Takes a node's lock. A statement that has held it for longer than `patience` is stuck sending to
-- a client that no longer reads, and would keep its row locks for ever: it is ended.
create function @schema.howdah_seize_node(node_id text, patience interval) returns boolean
language plpgsql as $body$
declare
  lock_key constant bigint := @schema.howdah_node_lock(node_id);
begin
  if pg_try_advisory_xact_lock(lock_key) then
    return true;
  end if;
  perform @schema.howdah_end_lock_holders(lock_key, patience);
  return false;
end
$body$;
