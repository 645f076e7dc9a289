-- How many of a task's jobs are leased, by key; under the empty key without a path. Those that
-- `node_id` holds and has done are left out.
create function @schema.howdah_leased_by_key(of_task_id integer, path jsonb, node_id text, done_ids bigint[])
returns jsonb
language plpgsql as $body$
begin
  return (
    select coalesce(jsonb_object_agg(key, jobs), '{}') from (
      select coalesce(@schema.howdah_payload_field(payload, path), ''), count(*)
      from @schema._private_jobs
      where num_nonnulls(locked_at) = 1 and task_id = of_task_id
        and (locked_by = node_id and id in (select unnest(done_ids))) is not true
      group by 1
    ) as leased (key, jobs)
  );
end
$body$;
