-- Up to `up_to` due jobs of these tasks, with or without a named queue.
create function @schema.howdah_due_jobs(task_ids integer[], queued boolean, up_to integer)
returns setof @schema._private_jobs
language sql stable as $body$
  select job.* from @schema.howdah_streams() as stream, lateral (
    select * from @schema._private_jobs
    where locked_at is null and attempts < max_attempts and priority = stream.level
      and num_nonnulls(job_queue_id) = stream.lane and task_id = stream.stream_task_id
      and run_at between stream.earliest and now()
    order by run_at
  ) as job
  where stream.lane = queued::integer and stream.stream_task_id = any (task_ids)
  limit up_to
$body$;
