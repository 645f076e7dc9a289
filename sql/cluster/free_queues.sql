-- Frees the named queues that a node holds, except those with a job that it still holds.
create function @schema.howdah_free_queues(node_id text, busy_queue_ids integer[]) returns boolean
language plpgsql as $body$
begin
  update @schema._private_job_queues set locked_at = null, locked_by = null
  where id = any (array(
    select id from @schema._private_job_queues
    where locked_by = node_id and id <> all (busy_queue_ids)
    for update skip locked
  ));
  return not exists (
    select from @schema._private_job_queues
    where locked_by = node_id and id <> all (busy_queue_ids)
  );
end
$body$;
