-- A job that is about to be leased, as src/db/job-record.ts reads it. Its payload goes after this.
create function @schema.howdah_record_head(job @schema._private_jobs, gates @schema.howdah_gates)
returns text
language sql stable as $body$
  select concat_ws(chr(31),
    job.id, job.task_id,
    -- Printing numbers is a fifth of a lease's time, and most jobs have these ones.
    case
      when job.job_queue_id is null and job.key is null and job.flags is null and job.last_error is null
        and (job.attempts, job.max_attempts, job.priority, job.revision) = (0, 25, 0, 0)
      then e'0\x1f1\x1f25\x1f0\x1f0\x1f0\x1f0'
      else concat_ws(chr(31),
        coalesce(job.job_queue_id, 0), job.attempts + 1, job.max_attempts, job.priority,
        num_nonnulls(job.key),
        @schema.howdah_needs_slot(job, gates)::integer + case when job.flags ? 'howdah.child' then 2 else 0 end
          + 4 * num_nonnulls(job.last_error),
        job.revision
      )
    end,
    -- A time is left out if it equals the one before.
    date_part('epoch', job.run_at),
    case when job.created_at = job.run_at then '' else date_part('epoch', job.created_at)::text end,
    case when job.updated_at = job.created_at then '' else date_part('epoch', job.updated_at)::text end,
    case
      when gates.limits is not null and gates.limits #> array[job.task_id::text, 'rate', 'path'] is not null
        or gates.turns is not null and gates.turns ? job.task_id::text
      then json_build_array(
        job.key, job.last_error, job.flags,
        @schema.howdah_payload_field(job.payload, gates.limits #> array[job.task_id::text, 'rate', 'path']),
        @schema.howdah_key_hash(job.payload, gates.turns #> array[job.task_id::text, 'path'])::text
      )::text
      when job.key is null and job.last_error is null and job.flags is null then ''
      else json_build_array(job.key, job.last_error, job.flags)::text
    end,
    ''
  )
$body$;
