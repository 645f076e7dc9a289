-- The first jobs that a node may take from one stream of howdah_jobs_by_task.
create function @schema.howdah_stream_front(
  gates @schema.howdah_gates, of_task_id integer, level integer, lane integer, earliest timestamptz, up_to bigint
) returns table (job_tid tid, queue_id integer, run_at timestamptz, id bigint, is_cut boolean)
language sql stable as $body$
  select *, row_number() over () = up_to from (
    select ctid, job_queue_id, job.run_at, job.id from @schema._private_jobs as job
    where priority = level and num_nonnulls(job_queue_id) = lane and task_id = of_task_id
      and job.run_at >= earliest and @schema.howdah_may_take(job, gates)
    order by job.run_at, job.id limit up_to
  ) as front
$body$;
