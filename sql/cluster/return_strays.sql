-- After a lease whose reply was lost: gives back whatever the node has locked without knowing it.
-- That is each row not listed, and each locked after `known_until` (microseconds since 1970): the
-- lost lease may have taken again what a write, whose own reply was lost, had just freed.
-- Returns false if it could not finish, and must be called again.
create function @schema.howdah_return_strays(
  node_id text, new_epoch integer,
  known_job_ids bigint[], known_queue_ids integer[], known_until bigint
) returns boolean
language plpgsql set lock_timeout = '500ms' set enable_seqscan = off set jit = off as $body$
declare
  horizon constant timestamptz := to_timestamp(known_until / 1e6::double precision);
  returned bigint;
begin
  if not @schema.howdah_seize_node(node_id, interval '1 second') then
    return false;
  end if;
  -- A call that itself arrives late must not take the jobs leased since.
  update @schema.howdah_nodes set epoch = new_epoch where id = node_id and epoch < new_epoch;
  if not found then
    return true;
  end if;

  update @schema._private_jobs
  set locked_at = null,
      locked_by = null,
      -- A job replaced or removed since the lease stays without attempts. It looks like one on its
      -- last attempt, except for its updated_at: see howdah_take.
      attempts = case
        when attempts < max_attempts or key is not null or updated_at in (created_at, locked_at)
        then greatest(attempts - 1, 0)
        else attempts
      end
  where num_nonnulls(locked_at) = 1 and locked_by = node_id
    and (locked_at > horizon or id not in (select unnest(known_job_ids)));
  get diagnostics returned = row_count;

  if returned > 0 then
    perform @schema.howdah_announce_jobs(returned);
  end if;
  return @schema.howdah_free_queues(node_id, array(
    select id from @schema._private_job_queues
    where id = any (known_queue_ids) and locked_at <= horizon
  ));
end
$body$;
