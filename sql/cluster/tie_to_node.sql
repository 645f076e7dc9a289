-- Ties a handler's open transaction to its node, so that its locks go if the node does: the job's next run is
-- likely to need the same ones. The handler may be slow, so no timeout will do.
create function @schema.howdah_tie_to_node(node_id text) returns void
language plpgsql as $body$
begin
  perform pg_advisory_xact_lock_shared(@schema.howdah_node_lock(node_id || ' handlers')),
    -- For when only this connection is lost.
    set_config('tcp_keepalives_idle', '10', true), set_config('tcp_keepalives_interval', '2', true);
end
$body$;
