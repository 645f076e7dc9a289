-- Locks named queues, and a run of consecutive jobs from the front of each: as many as the queue is
-- listed, up to `max_run`. A run stops before a job that cannot be had, since skipping that would
-- break the order.
create function @schema.howdah_lock_runs(queue_ids integer[], max_run integer, gates @schema.howdah_gates)
returns tid[]
language plpgsql as $body$
declare
  queues record;
  job record;
  current_queue_id integer;
  is_open boolean;
  locked tid[] := '{}';
begin
  select array_agg(id) as ids, array_agg(least(jobs, max_run)) as run_lengths into queues
  from (select id, count(*) as jobs from unnest(queue_ids) as id group by id) as listed, lateral (
    select from @schema._private_job_queues where id = listed.id and is_available for update skip locked
  ) as queue;

  -- A statement of its own, whose snapshot shows what the queues' last holders left.
  for job in
    select queue.id as queue_id, front.*, (
      select ctid from @schema._private_jobs where ctid = front.job_tid for update skip locked
    ) as locked_tid
    from unnest(queues.ids, queues.run_lengths) as queue (id, run_length),
         @schema.howdah_queue_front(queue.id, queue.run_length, gates) as front
  loop
    is_open := (job.queue_id is distinct from current_queue_id or is_open and not job.needs_slot)
      and not job.is_held and job.locked_tid is not distinct from job.job_tid;
    current_queue_id := job.queue_id;
    if is_open then
      locked := locked || job.job_tid;
    end if;
  end loop;
  return locked;
end
$body$;
