-- Makes a node's policies the ones in force, except where a live node has a newer one. So during a
-- rolling deploy an old node that restarts changes nothing, and after a rollback the old policy
-- returns. `policies` maps each of the node's tasks to its policy, or to null.
create function @schema.howdah_publish_policies(node_id text, policies jsonb) returns void
language plpgsql set lock_timeout = '2s' as $body$
declare
  task record;
begin
  update @schema.howdah_nodes set tasks = (
    select coalesce(jsonb_object_agg(key, md5(nullif(value, 'null')::text)), '{}')
    from jsonb_each(policies)
  )
  where id = node_id;

  for task in
    select key as identifier, nullif(value, 'null') as policy,
           md5(nullif(value, 'null')::text) as fingerprint
    from jsonb_each(policies)
    where value <> 'null' or key in (select identifier from @schema.howdah_task_policies)
    order by key
  loop
    perform pg_advisory_xact_lock(hashtext('howdah policy'), hashtext(task.identifier));
    insert into @schema.howdah_policy_versions (identifier, fingerprint)
    select task.identifier, task.fingerprint where task.policy is not null
    on conflict do nothing;

    continue when exists (
      select from @schema.howdah_nodes as node
      join @schema.howdah_policy_versions as theirs
        on theirs.identifier = task.identifier and theirs.fingerprint = node.tasks ->> task.identifier
      where not node.is_dead and node.heartbeat_at + node.lease_timeout > clock_timestamp()
        and theirs.first_seen_at > coalesce((
          select first_seen_at from @schema.howdah_policy_versions
          where identifier = task.identifier and fingerprint = task.fingerprint
        ), '-infinity')
    );
    -- What was spent under another limit says nothing of this one.
    delete from @schema.howdah_spent_budgets where identifier = task.identifier and (
      select policy -> 'rateLimit' from @schema.howdah_task_policies where identifier = task.identifier
    ) is distinct from task.policy -> 'rateLimit';
    if task.policy is null then
      delete from @schema.howdah_task_policies where identifier = task.identifier;
    else
      insert into @schema.howdah_task_policies as current values (task.identifier, task.policy)
      on conflict (identifier) do update set policy = excluded.policy
      where current.policy <> excluded.policy;
    end if;
  end loop;
end
$body$;
