-- A job that has lost its key since its lease was replaced or removed. It is no dead letter.
create function @schema.howdah_was_superseded(job @schema._private_jobs, outcome @schema.howdah_outcome)
returns boolean
language sql immutable as $body$
  select outcome.job_key is not null and job.key is null
$body$;
