-- Gives the places that a task with `fairBy` has among the candidates to its keys in turn, going on from
-- the key that had the node's last. Tasks keep their order among each other.
create function @schema.howdah_take_turns(
  candidates @schema.howdah_candidates, gates @schema.howdah_gates, wanted integer
) returns @schema.howdah_candidates
language plpgsql as $body$
declare
  -- Each costs a search, and priorities may be as many as jobs.
  most_priorities constant integer := 3;
  job_tids tid[] := candidates.job_tids;
  queue_ids integer[] := candidates.queue_ids;
  stream record;
  job record;
begin
  for stream in
    select * from (
      select task_id, priority, num_nonnulls(job_queue_id) as lane, gates.turns -> task_id::text as turns,
             array_agg(place order by place) as places, array_agg(job_tid order by place) as oldest_tids,
             dense_rank() over (partition by task_id order by priority) as rank
      from unnest(job_tids) with ordinality as candidate (job_tid, place), lateral (
        select task_id, priority, job_queue_id from @schema._private_jobs where ctid = job_tid offset 0
      ) as found
      where gates.turns ? task_id::text
      group by 1, 2, 3
    ) as streams
    where rank <= most_priorities
      and @schema.howdah_has_indexes(@schema.howdah_key_index_name(task_id, turns -> 'path'))
  loop
    for job in
      select job_tid, queue_id, stream.places[row_number() over (order by turn, key_place, age)] as place
      from (
        select job_tid, min(turn) as turn, min(key_place) as key_place, min(age) as age from (
          select job_tid, turn, key_place, null as age from @schema.howdah_find_turns((
            stream.task_id, stream.turns -> 'path', stream.priority, stream.lane,
            (stream.turns #>> array['after', stream.priority::text])::bigint,
            -- Some keys' named queues will be locked.
            wanted + 100 * stream.lane, null, cardinality(stream.places), null
          ), gates)
          union all
          -- A place that no key can fill stays with the job that had it.
          select job_tid, null, null, age from unnest(stream.oldest_tids) with ordinality as oldest (job_tid, age)
        ) as found
        group by job_tid
      ) as ranked, lateral (
        select job_queue_id as queue_id from @schema._private_jobs where ctid = job_tid offset 0
      ) as found
      where queue_id is null or exists (select from @schema.howdah_open_queues(array[queue_id], gates))
      order by turn, key_place, age limit cardinality(stream.places)
    loop
      job_tids[job.place] := job.job_tid;
      queue_ids[job.place] := job.queue_id;
    end loop;
  end loop;

  candidates.job_tids := job_tids;
  candidates.queue_ids := queue_ids;
  return candidates;
end
$body$;
