-- A cancel takes a leased job's attempts away, and may have come after the job ended in another way.
create function @schema.howdah_was_cancelled(job @schema._private_jobs, outcome @schema.howdah_outcome)
returns boolean
language sql stable as $body$
  select outcome.kind = 'cancelled'
    or job.attempts >= job.max_attempts and @schema.howdah_has_cancellation(job.id)
$body$;
