-- As howdah_stream_front, for a task with limits. So that its jobs crowd out no others, it gives only
-- one more than the limits have room for; and the backlog of a key that has none is stepped over.
create function @schema.howdah_limited_front(
  gates @schema.howdah_gates, of_task_id integer, level integer, lane integer, earliest timestamptz,
  share bigint, wanted integer
) returns table (job_tid tid, queue_id integer, run_at timestamptz, id bigint, is_cut boolean)
language plpgsql stable as $body$
declare
  limits constant jsonb := gates.limits -> of_task_id::text;
  path constant jsonb := coalesce(
    gates.held_keys #> array[of_task_id::text, '0', 'path'], limits #> '{cap,path}', limits #> '{rate,path}'
  );
  up_to bigint := share;
  front_keys bigint[];
begin
  if lane = 0 then
    select least(share, 1 + min(room)) into up_to from @schema.howdah_rooms(gates, of_task_id, null);
  end if;
  -- The keys of the oldest jobs come first, however many others there are.
  if path is not null then
    front_keys := array(
      select @schema.howdah_key_hash(payload, path) from (
        select payload from @schema._private_jobs as job
        where priority = level and num_nonnulls(job_queue_id) = lane and task_id = of_task_id
          and job.run_at >= earliest and @schema.howdah_is_runnable(job, gates)
        order by job.run_at, job.id limit wanted + 1
      ) as front
    );
  end if;

  if cardinality(front_keys) > wanted
    and @schema.howdah_has_indexes(@schema.howdah_key_index_name(of_task_id, path)) then
    return query
    select found.job_tid, job.job_queue_id, job.run_at, job.id,
           up_to = share and (found.is_cut or count(*) over () > share)
    from @schema.howdah_find_by_key(
           (of_task_id, path, level, lane, null, wanted, front_keys, wanted, null), gates) as found,
         lateral (select * from @schema._private_jobs where ctid = found.job_tid offset 0) as job
    order by job.run_at, job.id limit up_to;
  else
    return query
    select front.job_tid, front.queue_id, front.run_at, front.id, front.is_cut and up_to = share
    from @schema.howdah_stream_front(gates, of_task_id, level, lane, earliest, up_to) as front;
  end if;
end
$body$;
