-- On its own, because a function with a subquery is not inlined into its callers.
create function @schema.howdah_has_cancellation(cancelled_id bigint) returns boolean
language plpgsql stable as $body$
begin
  return exists (select from @schema.howdah_cancellations where job_id = cancelled_id);
end
$body$;
