-- A job that may be leased only to start at once. If it were prefetched, a crash would spend its last
-- attempt, or one that it is no longer forgiven; an add to a keyed batch would split that batch; or a
-- flag could become forbidden while the job waited.
create function @schema.howdah_needs_slot(job @schema._private_jobs, gates @schema.howdah_gates)
returns boolean
language sql immutable as $body$
  select job.attempts + 1 >= job.max_attempts
    or job.key is not null and json_typeof(job.payload) = 'array'
    or job.flags is not null and (gates.flags_may_change or job.flags ? 'howdah.crashed')
$body$;
