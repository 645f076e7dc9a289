-- The streams of howdah_jobs_by_task, each with its earliest run_at, at one probe each.
create function @schema.howdah_streams()
returns table (level smallint, lane integer, stream_task_id integer, earliest timestamptz)
language sql stable set enable_seqscan = off set enable_bitmapscan = off set jit = off as $body$
  with recursive stream (priority, lane, task_id, run_at) as (
    values ((-32768)::smallint, -1, 0, null::timestamptz)
    union all
    select next.* from stream, lateral (
      select priority, num_nonnulls(job_queue_id), task_id, run_at from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and (priority, num_nonnulls(job_queue_id), task_id)
          > (stream.priority, stream.lane, stream.task_id)
      order by 1, 2, 3, 4 limit 1
    ) as next
  )
  select * from stream where lane >= 0
$body$;
