-- Writes outcomes for jobs whose rows the caller has locked. Returns how many can now be leased.
create function @schema.howdah_write_outcomes(outcomes @schema.howdah_outcome[], time_now timestamptz)
returns bigint
language plpgsql as $body$
declare
  outcome @schema.howdah_outcome;
  held @schema._private_jobs;
  runnable bigint;
  written_ids bigint[];
  buried_ids bigint[];
  discarded @schema.howdah_outcome[];
begin
  perform @schema.howdah_record_failures(outcomes) where exists (select from unnest(outcomes) where error is not null);
  with written as (
    update @schema._private_jobs as job
    set locked_at = null, locked_by = null, last_error = coalesce(given.error, last_error),
        run_at = @schema.howdah_next_run_at(job, given, time_now), payload = coalesce(data, payload),
        attempts = case kind
          when 'retry' then attempts
          when 'failed' then max_attempts
          else greatest(attempts - 1, 0)
        end,
        flags = case
          when is_crash_suspect then coalesce(flags, '{}') || '{"howdah.crashed": true}'
          -- So that no bulk retry runs it after its successor. A batch's entries are in no other job.
          when @schema.howdah_was_superseded(job, given) and json_typeof(payload) <> 'array'
            then coalesce(flags, '{}') || '{"howdah.superseded": true}'
          else flags
        end
    from unnest(outcomes) as given
    where job.id = given.id and kind <> 'done' and not @schema.howdah_was_cancelled(job, given)
      and (kind in ('retry', 'failed') or not @schema.howdah_was_superseded(job, given))
    returning job.id, kind, on_failure, given, @schema.howdah_was_superseded(job, given) as was_superseded
  )
  select count(*) filter (where kind = 'returned'), coalesce(array_agg(id), '{}'),
         array_agg(id) filter (where kind = 'failed' and on_failure = 'dead-letter' and not was_superseded),
         array_agg(given) filter (where kind = 'failed' and on_failure = 'discard')
  into runnable, written_ids, buried_ids, discarded
  from written;

  if buried_ids is not null then
    perform @schema.howdah_bury(buried_ids);
  end if;
  if discarded is not null then
    perform @schema.howdah_archive(array_agg(id), 'failed', null, array_agg(ran_ms), array_agg(keep_ms))
    from unnest(discarded);
  end if;
  if cardinality(written_ids) = cardinality(outcomes) then
    return runnable;
  end if;

  -- Successes that the history keeps.
  perform @schema.howdah_archive(array_agg(id), 'completed', array_agg(data), array_agg(ran_ms), array_agg(keep_ms))
  from unnest(outcomes) where kind = 'done' having count(*) > 0;

  -- The few that someone cancelled, replaced or removed while they were leased.
  for outcome in select * from unnest(outcomes) where kind <> 'done' and id not in (select unnest(written_ids))
  loop
    select * into held from @schema._private_jobs where id = outcome.id;
    if @schema.howdah_was_cancelled(held, outcome) then
      perform @schema.howdah_archive_cancelled(held.id, outcome.ran_ms);
      update @schema.howdah_history set attempts = outcome.attempt - num_nulls(outcome.ran_ms) where id = held.id;
    elsif @schema.howdah_write_superseded(held, outcome, time_now) then
      runnable := runnable + 1;
    end if;
  end loop;
  return runnable;
end
$body$;
