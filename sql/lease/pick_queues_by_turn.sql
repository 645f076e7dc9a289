-- Picks free named queues when the earliest jobs all belong to locked ones. It hops from queue to
-- queue in howdah_jobs_by_queue, so a backlog costs one probe however deep, and an idle queue
-- nothing. It starts at a random queue, so that all take turns if there are too many to compare.
create function @schema.howdah_pick_queues_by_turn(
  due_at timestamptz, gates @schema.howdah_gates, wanted integer,
  task_ids integer[], slot_costs real[], taken_queue_ids integer[],
  out queue_ids integer[], out run_lengths integer[], out contended boolean
) language plpgsql as $body$
declare
  pivot constant integer := (select floor(random() * max(id)) from @schema._private_job_queues);
  free_ids integer[];
  free_lengths integer[];
  busy integer;
begin
  with recursive hop (id, last_id) as (
    values (pivot, 2147483647), (0, pivot)
    union all
    select next.job_queue_id, hop.last_id
    from hop, lateral (
      select job_queue_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts
        and job_queue_id > hop.id and job_queue_id <= hop.last_id
      order by job_queue_id limit 1
    ) as next
  )
  select array_agg(id order by priority, run_at),
         array_agg(ceil(1 / cost)::integer order by priority, run_at)
  into free_ids, free_lengths
  from (
    select queue.id, head.priority, head.run_at,
           slot_costs[array_position(task_ids, head.task_id)] as cost
    from hop, lateral (
      select id from @schema._private_job_queues
      where id = hop.id and is_available
        -- The pivot is a starting point of the upper half, and met again at the end of the lower.
        and (hop.id, hop.last_id) <> (pivot, 2147483647)
        and not (
          @schema.howdah_holds_anything(gates)
          and @schema.howdah_is_queue_held(gates, id, due_at, task_ids)
        )
      offset 0
    ) as queue, lateral (
      select priority, run_at, task_id from @schema._private_jobs
      where locked_at is null and attempts < max_attempts and job_queue_id = queue.id
        and run_at <= due_at and array_position(task_ids, task_id) is not null
        and not @schema.howdah_is_forbidden(gates, flags)
      order by priority, run_at, id limit 1
    ) as head
    where queue.id not in (select unnest(taken_queue_ids))
    limit wanted + 200
  ) as free;

  busy := @schema.howdah_count_busy_queues(free_ids, due_at, gates, task_ids);
  select coalesce(array_agg(id), '{}'), coalesce(array_agg(run_length), '{}')
  into queue_ids, run_lengths
  from (
    select free.id, least(free.run_length, ceil(wanted::real / cardinality(free_ids))::integer)
    from unnest(free_ids[busy + 1:], free_lengths[busy + 1:]) as free (id, run_length), lateral (
      select from @schema._private_job_queues
      where id = free.id and is_available for update skip locked
    ) as queue
    limit wanted
  ) as picked (id, run_length);
  contended := cardinality(queue_ids) < least(wanted, coalesce(cardinality(free_ids), 0));
end
$body$;
