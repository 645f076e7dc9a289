-- Where keys have taken turns, the order in which a priority's jobs start. `places` is howdah_pick's. The
-- jobs of a named queue share one place, and so keep their own order.
create function @schema.howdah_place_of(job_tid tid, queue_id integer, places jsonb) returns integer
language sql stable as $body$
  select case when places is not null then (places -> coalesce(queue_id::text, job_tid::text))::integer end
$body$;
