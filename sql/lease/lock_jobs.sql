-- Takes the row locks of the best candidates that nobody else has locked. Half of what is wanted will
-- do, as the node asks again at once. A candidate in a named queue stands for that queue's next job.
create function @schema.howdah_lock_jobs(
  candidates @schema.howdah_candidates, wanted integer, max_run integer, gates @schema.howdah_gates,
  out locked tid[], out tried_queue_ids integer[]
) language plpgsql as $body$
declare
  first_place integer := 1;
  last_place integer;
  queue_ids integer[];
begin
  locked := '{}';
  tried_queue_ids := '{}';
  while first_place <= cardinality(candidates.job_tids) and 2 * cardinality(locked) < wanted loop
    last_place := first_place + wanted - cardinality(locked) - 1;
    locked := locked || array(
      select ctid from @schema._private_jobs as job
      where ctid = any (candidates.job_tids[first_place:last_place])
        -- A row may have changed since it was found. In a `case`, this tempts the planner to no index.
        and case when job_queue_id is null then @schema.howdah_is_runnable(job, gates) end
      for update skip locked
    );
    queue_ids := array_remove(candidates.queue_ids[first_place:last_place], null);
    if queue_ids <> '{}' then
      queue_ids := array(select id from unnest(queue_ids) as id where id <> all (tried_queue_ids));
      locked := locked || @schema.howdah_lock_runs(queue_ids, max_run, gates);
      tried_queue_ids := tried_queue_ids || queue_ids;
    end if;
    first_place := last_place + 1;
  end loop;
end
$body$;
