create function @schema.howdah_forget_steps(workflow_ids bigint[]) returns void
language plpgsql
set enable_seqscan = off set enable_bitmapscan = off set enable_hashjoin = off set enable_mergejoin = off
set plan_cache_mode = force_generic_plan set jit = off
as $body$
begin
  delete from @schema.howdah_steps where job_id = any (workflow_ids);
  delete from @schema.howdah_children where job_id = any (workflow_ids);
end
$body$;
