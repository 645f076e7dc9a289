create function @schema.howdah_record_activity(
  completed_jobs bigint, failed_jobs bigint, samples_depth boolean
) returns void
language plpgsql as $body$
declare
  step constant timestamptz := to_timestamp(floor(date_part('epoch', now()) / 10) * 10);
  sampled integer;
begin
  if samples_depth and not exists (
    select from @schema.howdah_activity where at = step and depth is not null
  ) then
    sampled := @schema.howdah_queue_depth();
  end if;
  insert into @schema.howdah_activity as sample values (step, completed_jobs, failed_jobs, sampled)
  on conflict (at) do update set
    completed = sample.completed + excluded.completed,
    failed = sample.failed + excluded.failed,
    depth = coalesce(sample.depth, excluded.depth);

  delete from @schema.howdah_activity where at = any (array(
    select at from @schema.howdah_activity where at < step - interval '1 hour' for update skip locked
  ));
end
$body$;
