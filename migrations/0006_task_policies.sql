-- What defineTask declares, published by the nodes so that it applies to whoever adds a job.

-- The policy in force for each task that has one. src/tasks/policy.ts describes the JSON.
create table @schema.howdah_task_policies (
  identifier text primary key,
  policy jsonb not null
);
alter table @schema.howdah_task_policies enable row level security;

-- When each policy was first published, which is how a newer one is told from an older.
create table @schema.howdah_policy_versions (
  identifier text not null,
  fingerprint text not null,
  first_seen_at timestamptz not null default clock_timestamp(),
  primary key (identifier, fingerprint)
);
alter table @schema.howdah_policy_versions enable row level security;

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

-- The json type accepts escapes that its operators then refuse: NUL and lone surrogates. One such
-- payload must not fail a whole statement.
create function @schema.howdah_readable(payload json) returns json
language sql immutable as $body$
  select case
    when strpos(payload::text, e'\\u') = 0 then payload
    else regexp_replace(
      payload::text, e'\\\\u(0000|d[89a-f][0-9a-f]{2})', e'\\\\u005f\\1', 'gi'
    )::json
  end
$body$;

-- The field at a path (a JSON list of keys) as text, or null. A long one is replaced by its hash.
create function @schema.howdah_payload_field(payload json, path jsonb) returns text
language plpgsql immutable strict as $body$
declare
  field constant text :=
    @schema.howdah_readable(payload) #>> translate(path::text, '[]', '{}')::text[];
begin
  return case when length(field) > 256 then md5(field) else field end;
end
$body$;

-- The key of a `unique` task's job. Through jsonb, so that the order of keys and white space make no
-- difference.
create function @schema.howdah_unique_key(identifier text, payload json) returns text
language sql immutable as $body$
  select identifier || ':' || md5(@schema.howdah_readable(coalesce(payload, '{}'))::jsonb::text)
$body$;
