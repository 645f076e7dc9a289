-- Adds jobs one by one, each under its policy, and returns them in the order given. The arrays are parallel.
-- Jobs that are debounced or checked for repeats go in the order of their keys, so that two calls with the
-- same keys do not deadlock; but a named queue's must keep their turns, so there the calls take turns.
create function @schema.howdah_add_in_turn(
  identifiers text[], payloads json[], queue_names text[], run_ats timestamptz[], attempt_limits smallint[],
  priorities smallint[], flag_sets jsonb[], job_keys text[], policies jsonb[], job_key_mode text, notify boolean
) returns setof @schema._private_jobs
language sql as $body$
  select pg_advisory_xact_lock(hashtext('howdah add'), task) from (
    select distinct hashtext(identifier) as task
    from unnest(identifiers, queue_names, policies) as given (identifier, queue_name, policy)
    left join @schema.howdah_task_policies as published using (identifier),
    coalesce(given.policy, published.policy) as rules
    where cardinality(identifiers) > 1 and rules ?| '{debounce,uniqueWithinMs}'
      and coalesce(queue_name, rules ->> 'queueName') is not null
    order by 1
  ) as in_order;

  select job.*
  from (
    select given.*
    from unnest(identifiers, payloads, queue_names, run_ats, attempt_limits, priorities, flag_sets, job_keys, policies)
      with ordinality
      as given (identifier, payload, queue_name, run_at, attempt_limit, priority, flags, job_key, policy, place)
    left join @schema.howdah_task_policies as published using (identifier),
    coalesce(given.policy, published.policy) as rules
    order by case when rules ?| '{debounce,uniqueWithinMs}' and coalesce(queue_name, rules ->> 'queueName') is null then
      coalesce(
        job_key, identifier || ':' || @schema.howdah_payload_field(payload, rules -> 'jobKeyPath'),
        @schema.howdah_unique_key(identifier, payload))
    end collate "C", place
    offset 0
  ) as spec,
  @schema.howdah_add_job_with(
    spec.policy, spec.identifier, spec.payload, spec.queue_name, spec.run_at, spec.attempt_limit, spec.job_key,
    spec.priority, case when spec.flags is not null then array(select jsonb_object_keys(spec.flags)) end,
    job_key_mode, notify
  ) as job
  order by spec.place
$body$;
