-- Whether a lease of this node and epoch may go ahead. If so, the node cannot be given up for dead
-- until the transaction ends. A null epoch is a worker that never registers, like graphile-worker's.
create function @schema.howdah_is_node_live(node_id text, node_epoch integer) returns boolean
language plpgsql as $body$
begin
  if node_epoch is null then
    return true;
  end if;
  perform pg_advisory_xact_lock_shared(@schema.howdah_node_lock(node_id));
  return exists (select from @schema.howdah_nodes where id = node_id and epoch = node_epoch and not is_dead);
end
$body$;
