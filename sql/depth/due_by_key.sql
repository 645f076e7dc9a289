-- A limited task's due jobs: up to about `up_to`, and with an index of its keys no more of each key than
-- could start, so that one key's backlog neither hides the others nor is read.
create function @schema.howdah_due_by_key(of_task_id integer, policy jsonb, up_to integer)
returns setof @schema._private_jobs
language plpgsql stable as $body$
declare
  bound constant jsonb := case
    when policy #> '{concurrency,path}' is not null then policy -> 'concurrency' else policy -> 'rateLimit'
  end;
  gates @schema.howdah_gates;
begin
  if not @schema.howdah_has_indexes(@schema.howdah_key_index_name(of_task_id, bound -> 'path')) then
    return query
    select job.* from unnest('{f,t}'::boolean[]) as queued, @schema.howdah_due_jobs(array[of_task_id], queued, up_to) as job;
    return;
  end if;

  gates.due_at := now();
  return query
  select job.* from @schema.howdah_streams(), @schema.howdah_find_by_key((
    of_task_id, bound -> 'path', level, lane, null, up_to, null, up_to,
    case when lane = 0 then (bound -> 'limit')::integer end
  ), gates), lateral (select * from @schema._private_jobs where ctid = job_tid offset 0) as job
  where stream_task_id = of_task_id and earliest <= now()
  limit 3 * up_to;
end
$body$;
