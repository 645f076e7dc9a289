-- Stores finished steps, of any workflows. The arrays are parallel. Returns for each what
-- howdah_hold_workflow said, or 'lost' if a write that came late has stored the step otherwise. The same
-- value may be written again after a lost reply, but for a transaction's, which would commit twice.
create function @schema.howdah_record_steps(
  job_ids bigint[], node_ids text[], leased_ats bigint[], names text[], kinds text[], step_values text[],
  ran_ms double precision[], waits boolean
) returns setof text
language plpgsql as $body$
declare
  hold text;
begin
  for place in 1 .. cardinality(job_ids) loop
    hold := @schema.howdah_hold_workflow(job_ids[place], node_ids[place], leased_ats[place], waits);
    if hold = 'held' then
      insert into @schema.howdah_steps (job_id, name, kind, state, value, started_at, finished_at)
      values (job_ids[place], names[place], kinds[place], 'done', step_values[place]::json,
        clock_timestamp() - ran_ms[place] * interval '1 millisecond', clock_timestamp())
      on conflict do nothing;
      if not found and not exists (
        select from @schema.howdah_steps where job_id = job_ids[place] and name = names[place]
          and kind = 'run' and kinds[place] = 'run' and value::text is not distinct from step_values[place]
      ) then
        hold := 'lost';
      end if;
    end if;
    return next hold;
  end loop;
end
$body$;
