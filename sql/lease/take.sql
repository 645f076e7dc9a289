-- Marks locked jobs and their named queues as the node's. Returns the jobs in starting order, as one
-- text that src/db/job-record.ts reads.
create function @schema.howdah_take(
  job_tids tid[], node_id text, stamp timestamptz, limits jsonb, max_payload_bytes integer
) returns text
language plpgsql as $body$
declare
  rate_keyed_task_ids integer[];
  jobs text;
  leased_queue_ids integer[];
begin
  if limits is not null then
    rate_keyed_task_ids := array(select key::integer from jsonb_each(limits) where value -> 'rate' ? 'path');
  end if;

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
    returning priority, run_at, id, job_queue_id, concat_ws(chr(31),
      id, task_id,
      -- Printing numbers is a fifth of a lease's time, and most jobs have these ones.
      case
        when job_queue_id is null and key is null
          and (attempts, max_attempts, priority, revision) = (1, 25, 0, 0)
        then e'0\x1f1\x1f25\x1f0\x1f0\x1f0'
        else concat_ws(chr(31),
          coalesce(job_queue_id, 0), attempts, max_attempts, priority,
          num_nonnulls(key), revision
        )
      end,
      -- A time is left out if it equals the one before.
      date_part('epoch', run_at),
      case when created_at = run_at then '' else date_part('epoch', created_at)::text end,
      case when updated_at = created_at then '' else date_part('epoch', updated_at)::text end,
      case
        when task_id = any (rate_keyed_task_ids) then json_build_array(
          key, last_error, flags,
          @schema.howdah_payload_field(payload, limits -> task_id::text -> 'rate' -> 'path')
        )::text
        when key is null and last_error is null and flags is null then ''
        else json_build_array(key, last_error, flags)::text
      end,
      -- No compression shrinks a value 256 times, so only a large one is measured.
      case
        when pg_column_size(payload) > max_payload_bytes / 256
          and octet_length(payload::text) > max_payload_bytes then ''
        else payload::text
      end
    ) as job_record
  )
  select string_agg(job_record, chr(30) order by priority, run_at, id),
         array_agg(job_queue_id) filter (where job_queue_id is not null)
  into jobs, leased_queue_ids
  from leased;

  if leased_queue_ids is not null then
    update @schema._private_job_queues set locked_at = stamp, locked_by = node_id
    where id = any (leased_queue_ids);
  end if;
  return jobs;
end
$body$;
