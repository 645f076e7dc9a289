-- Writes the receipts of those children that have failed for good, or have gone without one.
create function @schema.howdah_check_children(child_ids bigint[]) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
begin
  update @schema.howdah_children as child set outcome = ended.outcome, error = ended.error
  from (
    select given.id, coalesce(job.last_error, letter.last_error) as error, case
      when job.id is null then case when letter.id is null then 'lost' else 'failed' end
      when (job.flags ? 'howdah.child') is not true then 'lost'
      when job.locked_at is not null or job.attempts < job.max_attempts then null
      when @schema.howdah_has_cancellation(job.id) then 'cancelled'
      else 'failed'
    end as outcome
    from unnest(child_ids) as given (id)
    left join @schema._private_jobs as job on job.id = given.id
    left join @schema.howdah_dead_letters as letter on letter.id = given.id
    offset 0
  ) as ended
  where child.child_id = ended.id and child.outcome is null and ended.outcome is not null;
end
$body$;
