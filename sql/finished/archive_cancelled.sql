-- A cancelled job is always remembered for a day, so that whoever waits for it hears why it ended.
create function @schema.howdah_archive_cancelled(job_id bigint, ran_ms double precision) returns void
language sql as $body$
  delete from @schema.howdah_cancellations as cancelled
  where cancelled.job_id = howdah_archive_cancelled.job_id;
  select @schema.howdah_archive(array[job_id], 'cancelled', null, array[ran_ms], '{86400000}');
$body$;
