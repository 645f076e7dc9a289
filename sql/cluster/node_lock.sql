-- Names a node's advisory lock. Its leases and writes hold that lock shared; whoever must know
-- that none is under way takes it exclusively.
create function @schema.howdah_node_lock(node_id text) returns bigint
language sql immutable as $body$
  select hashtextextended(node_id, 0)
$body$;
