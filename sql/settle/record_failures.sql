-- Keeps each job's last five failures. It comes before the outcomes are written, while a job that has never
-- failed still has no error: whatever is stored under its id then is of a job that it replaced.
create function @schema.howdah_record_failures(outcomes @schema.howdah_outcome[]) returns void
language plpgsql as $body$
begin
  with failure as materialized (
    select given.*, job.locked_by, job.last_error is null as is_first
    from unnest(outcomes) as given join @schema._private_jobs as job using (id)
    where given.error is not null
  ), dropped as (
    delete from @schema.howdah_failures where ctid = any (array(
      select old.ctid from failure, lateral (
        select ctid from @schema.howdah_failures where job_id = failure.id
        order by failed_at desc offset case when is_first then 0 else 4 end
      ) as old
    ))
  )
  insert into @schema.howdah_failures
  select id, statement_timestamp(), attempt, ran_ms, locked_by, left(error, 1000), stack from failure;
end
$body$;
