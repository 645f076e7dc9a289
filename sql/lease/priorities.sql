-- The best priorities that have waiting jobs, each with its earliest run_at, at one probe each. But
-- priorities may be as many as jobs, so the last that is returned may stand for all the rest.
--
-- A bookmark's priority is returned unprobed, with the bookmark's time.
create function @schema.howdah_priorities(up_to integer, bookmark_priority integer, bookmark_run_at timestamptz)
returns table (level integer, earliest timestamptz, is_rest boolean)
language sql stable as $body$
  with recursive hop (level, earliest, hops_left) as (
    values (-32769, null::timestamptz, up_to)
    union all
    select coalesce(next.priority, bookmark_priority), coalesce(next.run_at, bookmark_run_at), hops_left - 1
    from hop left join lateral (
      select priority, run_at from @schema._private_jobs
      where is_available and priority > hop.level
        and priority < case when hop.level < bookmark_priority then bookmark_priority else 32768 end
      order by priority, run_at limit 1
    ) as next on true
    where hops_left > 0 and (next.priority is not null or hop.level < bookmark_priority)
  )
  select level, earliest, hops_left = 0 from hop where earliest is not null
$body$;
