-- How many of a task's jobs are leased, by key; under the empty key without a path.
create function @schema.howdah_leased_by_key(of_task_id integer, path jsonb) returns jsonb
language sql as $body$
  select coalesce(jsonb_object_agg(key, jobs), '{}') from (
    select coalesce(@schema.howdah_payload_field(payload, path), ''), count(*)
    from @schema._private_jobs where num_nonnulls(locked_at) = 1 and task_id = of_task_id
    group by 1
  ) as leased (key, jobs)
$body$;
