create function @schema.howdah_next_run_at(
  job @schema._private_jobs, outcome @schema.howdah_outcome, time_now timestamptz
) returns timestamptz
language sql stable as $body$
  select coalesce(
    outcome.run_at, greatest(job.run_at, time_now) + outcome.delay_ms * interval '1 millisecond', job.run_at
  )
$body$;
