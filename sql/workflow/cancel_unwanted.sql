-- Cancels up to 2,000 of the children that were given up, and of theirs. It passes over rows that others have
-- locked. Returns whether it stopped for that number.
create function @schema.howdah_cancel_unwanted() returns boolean
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
declare
  room integer := 2000;
  child_ids bigint[];
  leased_ids bigint[];
  waiting_ids bigint[];
begin
  while room > 0 loop
    child_ids := array(
      select child_id from @schema.howdah_unwanted_children
      where (select id from @schema._private_jobs where id = child_id for update skip locked)
        is not distinct from (select id from @schema._private_jobs where id = child_id)
      order by child_id limit room for update skip locked
    );
    exit when child_ids = '{}';
    room := room - cardinality(child_ids);
    delete from @schema.howdah_unwanted_children where child_id = any (child_ids);

    -- One with a key may have been replaced, or be another workflow's child too.
    select array_agg(id) filter (where locked_at is not null), array_agg(id) filter (where locked_at is null)
    into leased_ids, waiting_ids
    from @schema._private_jobs as job
    where id = any (child_ids) and flags ? 'howdah.child'
      and not exists (select from @schema.howdah_children where child_id = job.id and outcome is null);
    perform @schema.howdah_cancel_job(id) from unnest(leased_ids) as id;
    perform @schema.howdah_archive(
      waiting_ids, 'cancelled', null, null, array_fill(86400000::double precision, array[cardinality(waiting_ids)]))
    where waiting_ids is not null;
  end loop;
  return room <= 0;
end
$body$;
