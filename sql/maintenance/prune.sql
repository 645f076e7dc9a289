-- Deletes up to `step` rows of each kind that have served their purpose. Returns whether more may
-- remain.
create function @schema.howdah_prune(step integer) returns boolean
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  expired_ids constant bigint[] := array(
    select id from @schema.howdah_history where expires_at < now()
    order by expires_at limit step for update skip locked
  );
  orphan_ids bigint[];
  old_adds bigint;
  old_failures bigint;
begin
  delete from @schema.howdah_history where id = any (expired_ids);
  old_failures := @schema.howdah_prune_failures(expired_ids, step);

  orphan_ids := array(
    select job_id from @schema.howdah_progress
    where (select id from @schema._private_jobs where id = job_id) is null
      and (select id from @schema.howdah_history where id = job_id) is null
      and (select id from @schema.howdah_dead_letters where id = job_id) is null
    limit step for update skip locked
  );
  delete from @schema.howdah_progress where job_id = any (orphan_ids);

  -- A cancel takes a job's attempts. One that has some left is another job with the same id.
  delete from @schema.howdah_cancellations
  where (select attempts < max_attempts from @schema._private_jobs where id = job_id);
  -- Cancelled jobs that a stock node or a crash has let go of, or that finished all the same.
  perform @schema.howdah_archive_cancelled(job_id, null) from (
    select job_id from @schema.howdah_cancellations
    where (select locked_at from @schema._private_jobs where id = job_id) is null
    limit step for update skip locked
  ) as released;

  delete from @schema.howdah_rate_buckets where bucket = any (array(
    select bucket from @schema.howdah_rate_buckets where expires_at < now()
    limit step for update skip locked
  ));
  delete from @schema.howdah_spent_budgets where ctid = any (array(
    select ctid from @schema.howdah_spent_budgets where until < now()
    limit step for update skip locked
  ));
  delete from @schema.howdah_recent_adds where digest = any (array(
    select digest from @schema.howdah_recent_adds where expires_at < now()
    limit step for update skip locked
  ));
  get diagnostics old_adds = row_count;
  return greatest(cardinality(expired_ids), cardinality(orphan_ids), old_adds, least(old_failures, step)) = step;
end
$body$;
