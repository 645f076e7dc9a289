-- A limited task's jobs carry a flag, by which stock nodes can be told to pass over them.
create function @schema.howdah_limit_flag(policy jsonb, identifier text) returns text
language sql immutable as $body$
  select case when policy ?| '{rateLimit,concurrency}' then 'howdah.task:' || identifier end
$body$;
