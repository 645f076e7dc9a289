-- As howdah_find_by_key, but what keys with few jobs leave of their shares goes to the others, evenly.
create function @schema.howdah_find_turns(search @schema.howdah_key_search, gates @schema.howdah_gates)
returns table (job_tid tid, turn bigint, key_place bigint)
language plpgsql stable as $body$
declare
  places constant integer := search.jobs;
  tids tid[];
  turns bigint[];
  key_places bigint[];
  has_more boolean;
  found_before integer := 0;
begin
  loop
    select array_agg(found.job_tid), array_agg(found.turn), array_agg(found.key_place), bool_or(found.is_cut)
    into tids, turns, key_places, has_more
    from @schema.howdah_find_by_key(search, gates) as found;
    exit when (has_more and cardinality(tids) between found_before + 1 and places - 1) is not true;
    found_before := cardinality(tids);
    search.jobs := 3 * search.jobs;
  end loop;
  return query select * from unnest(tids, turns, key_places);
end
$body$;
