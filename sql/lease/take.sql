-- Marks locked jobs, and their named queues, as the node's.
create function @schema.howdah_take(job_tids tid[], node_id text, stamp timestamptz) returns void
language plpgsql as $body$
declare
  queue_ids integer[];
begin
  with leased as (
    update @schema._private_jobs
    set attempts = attempts + 1,
        locked_at = stamp,
        locked_by = node_id,
        -- On a last attempt, updated_at equals created_at or locked_at until someone replaces or
        -- removes the job. howdah_return_strays has no other way to tell.
        updated_at = case
          when attempts + 1 >= max_attempts and updated_at <> created_at then stamp
          else updated_at
        end
    where ctid = any (job_tids)
    returning job_queue_id
  )
  select array_agg(job_queue_id) into queue_ids from leased where job_queue_id is not null;

  if queue_ids is not null then
    update @schema._private_job_queues set locked_at = stamp, locked_by = node_id
    where id = any (queue_ids);
  end if;
end
$body$;
