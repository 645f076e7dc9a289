-- How many of a limited task's due jobs could start now, given its cap and its budgets.
create function @schema.howdah_startable(task_id integer, identifier text, policy jsonb, up_to integer)
returns bigint
language sql stable as $body$
  with due as (
    select coalesce(@schema.howdah_payload_field(payload, policy #> '{concurrency,path}'), '') as cap_key,
           coalesce(@schema.howdah_payload_field(payload, policy #> '{rateLimit,path}'), '') as rate_key,
           job_queue_id, id
    from @schema.howdah_due_by_key(howdah_startable.task_id, policy, up_to)
    where job_queue_id is null or @schema.howdah_is_queue_open(job_queue_id)
  ), budgeted as (
    select cap_key, row_number() over (partition by rate_key) as place
    from (select distinct on (coalesce(-job_queue_id, id)) * from due) as one_for_each_queue
    where not exists (
      select from @schema.howdah_spent_budgets as spent
      where spent.identifier = howdah_startable.identifier and key = rate_key and until > now()
    )
  ), leased (by_key) as materialized (
    select @schema.howdah_leased_by_key(howdah_startable.task_id, policy #> '{concurrency,path}', null, null)
  )
  select coalesce(sum(greatest(0, least(
    jobs, (policy #> '{concurrency,limit}')::integer - coalesce((by_key -> cap_key)::integer, 0)
  ))), 0)::bigint
  from leased, (
    select cap_key, count(*) as jobs from budgeted
    where (place > (policy #> '{rateLimit,limit}')::integer) is not true
    group by cap_key
  ) as by_cap
$body$;
