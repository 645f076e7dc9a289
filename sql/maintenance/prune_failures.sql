-- Deletes the failures of the given jobs, and of those that went by other ways than a Howdah node's. Millions may
-- be live, so it looks at a few pages' worth from a random place. Returns how many it deleted.
create function @schema.howdah_prune_failures(ended_ids bigint[], step integer) returns bigint
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  place constant bigint := (select min(job_id) + (max(job_id) - min(job_id)) * random() from @schema.howdah_failures);
  gone_ids constant bigint[] := array(
    select job_id from (
      select unnest(ended_ids)
      union (select job_id from @schema.howdah_failures where job_id >= place order by job_id limit 2 * step)
      union (select job_id from @schema.howdah_failures where job_id < place order by job_id desc limit 2 * step)
    ) as seen (job_id)
    where exists (select from @schema.howdah_failures as failure where failure.job_id = seen.job_id)
      and @schema.howdah_has_gone(job_id)
  );
  deleted bigint;
begin
  delete from @schema.howdah_failures where ctid = any (array(
    select ctid from @schema.howdah_failures where job_id = any (gone_ids) for update skip locked
  ));
  get diagnostics deleted = row_count;
  return deleted;
end
$body$;
