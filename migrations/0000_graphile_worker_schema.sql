-- The equivalent of graphile-worker's schema at revision 20. Its later migrations may refer to any
-- constraint, index or sequence by name, so the names are spelled out, numeric suffixes included.
-- (PostgreSQL keeps the name of a not-null constraint from version 18 on.)

create table @schema._private_tasks (
  id integer constraint tasks_id_not_null not null
    generated always as identity (sequence name @schema.tasks_id_seq),
  identifier text constraint tasks_identifier_not_null not null,
  constraint tasks_pkey primary key (id),
  constraint tasks_identifier_key unique (identifier),
  constraint tasks_identifier_check check (length(identifier) <= 128)
);

create table @schema._private_job_queues (
  id integer constraint job_queues_id_not_null not null
    generated always as identity (sequence name @schema.job_queues_id_seq),
  queue_name text constraint job_queues_queue_name_not_null1 not null,
  locked_at timestamptz,
  locked_by text,
  is_available boolean constraint job_queues_is_available_not_null not null
    generated always as (locked_at is null) stored,
  constraint job_queues_pkey1 primary key (id),
  constraint job_queues_queue_name_key unique (queue_name),
  constraint job_queues_queue_name_check check (length(queue_name) <= 128)
);

create table @schema._private_jobs (
  id bigint constraint jobs_id_not_null1 not null
    generated always as identity (sequence name @schema.jobs_id_seq1),
  job_queue_id integer,
  task_id integer constraint jobs_task_id_not_null not null,
  payload json constraint jobs_payload_not_null1 not null default '{}',
  priority smallint constraint jobs_priority_not_null1 not null default 0,
  run_at timestamptz constraint jobs_run_at_not_null1 not null default now(),
  attempts smallint constraint jobs_attempts_not_null1 not null default 0,
  max_attempts smallint constraint jobs_max_attempts_not_null1 not null default 25,
  last_error text,
  created_at timestamptz constraint jobs_created_at_not_null1 not null default now(),
  updated_at timestamptz constraint jobs_updated_at_not_null1 not null default now(),
  key text,
  locked_at timestamptz,
  locked_by text,
  revision integer constraint jobs_revision_not_null1 not null default 0,
  flags jsonb,
  is_available boolean constraint jobs_is_available_not_null not null
    generated always as (locked_at is null and attempts < max_attempts) stored,
  constraint jobs_pkey1 primary key (id),
  constraint jobs_key_key1 unique (key),
  constraint jobs_key_check check (length(key) > 0 and length(key) <= 512),
  constraint jobs_max_attempts_check check (max_attempts >= 1)
);

create index jobs_main_index on @schema._private_jobs (priority, run_at)
  include (id, task_id, job_queue_id) where is_available = true;
create index jobs_no_queue_index on @schema._private_jobs (priority, run_at)
  include (id, task_id) where is_available = true and job_queue_id is null;

create table @schema._private_known_crontabs (
  identifier text constraint known_crontabs_identifier_not_null not null,
  known_since timestamptz constraint known_crontabs_known_since_not_null not null,
  last_execution timestamptz,
  constraint known_crontabs_pkey primary key (identifier)
);

-- With no policies, a careless grant shows other roles nothing.
alter table @schema._private_tasks enable row level security;
alter table @schema._private_job_queues enable row level security;
alter table @schema._private_jobs enable row level security;
alter table @schema._private_known_crontabs enable row level security;

create view @schema.jobs as
select job.id, queue.queue_name, task.identifier as task_identifier, job.priority, job.run_at,
  job.attempts, job.max_attempts, job.last_error, job.created_at, job.updated_at, job.key,
  job.locked_at, job.locked_by, job.revision, job.flags
from @schema._private_jobs job
join @schema._private_tasks task on task.id = job.task_id
left join @schema._private_job_queues queue on queue.id = job.job_queue_id;

create type @schema.job_spec as (
  identifier text,
  payload json,
  queue_name text,
  run_at timestamptz,
  max_attempts smallint,
  job_key text,
  priority smallint,
  flags text[]
);

-- A queue's tables swing between empty and huge, so a plan made while they were empty must still be
-- good later. Hence `enable_seqscan = off` on the functions below, with `jit = off` because the cost
-- that this puts on a scan in someone's trigger would set the compiler going. For the same reason no
-- look-up filters on `is_available` being true, which would invite a walk over a partial index.

-- Does not call add_jobs: for one job, plain statements cost a fraction of the set-based ones.
create function @schema.add_job(
  identifier text,
  payload json default null,
  queue_name text default null,
  run_at timestamptz default null,
  max_attempts integer default null,
  job_key text default null,
  priority integer default null,
  flags text[] default null,
  job_key_mode text default 'replace'
) returns @schema._private_jobs
language plpgsql volatile set enable_seqscan = off set jit = off
as $body$
#variable_conflict use_column
declare
  fresh @schema._private_jobs;
  added @schema._private_jobs;
begin
  if job_key is not null and job_key_mode not in ('replace', 'preserve_run_at', 'unsafe_dedupe') then
    raise exception 'job_key_mode must be replace, preserve_run_at or unsafe_dedupe, not "%"',
      job_key_mode using errcode = 'GWBKM';
  end if;

  -- Look before inserting, as even an insert that does nothing uses up an id; and look again after,
  -- as only a new statement sees the row of a transaction that got there first.
  loop
    select id into fresh.task_id from @schema._private_tasks where identifier = add_job.identifier;
    exit when found;
    insert into @schema._private_tasks (identifier) values (add_job.identifier)
    on conflict (identifier) do nothing;
  end loop;
  while queue_name is not null loop
    select id into fresh.job_queue_id
    from @schema._private_job_queues where queue_name = add_job.queue_name;
    exit when found;
    insert into @schema._private_job_queues (queue_name) values (add_job.queue_name)
    on conflict (queue_name) do nothing;
  end loop;

  fresh.payload := coalesce(payload, '{}');
  fresh.priority := coalesce(priority, 0);
  fresh.run_at := coalesce(run_at, now());
  fresh.max_attempts := coalesce(max_attempts, 25);
  if flags is not null then
    select jsonb_object_agg(flag, true) into fresh.flags from unnest(add_job.flags) flag;
  end if;

  if job_key is null then
    insert into @schema._private_jobs
      (task_id, job_queue_id, payload, priority, run_at, max_attempts, flags)
    values (fresh.task_id, fresh.job_queue_id, fresh.payload, fresh.priority, fresh.run_at,
      fresh.max_attempts, fresh.flags)
    returning * into added;

  elsif job_key_mode = 'unsafe_dedupe' then
    insert into @schema._private_jobs as job
      (task_id, job_queue_id, payload, priority, run_at, max_attempts, flags, key)
    values (fresh.task_id, fresh.job_queue_id, fresh.payload, fresh.priority, fresh.run_at,
      fresh.max_attempts, fresh.flags, job_key)
    on conflict (key) do update set revision = job.revision + 1, updated_at = now()
    returning * into added;
    if added.revision > 0 then
      return added; -- There is no new work to announce.
    end if;

  else
    -- A node may lease the key's job between these two statements. The insert then writes nothing
    -- but does lock that row, so the second pass succeeds.
    for pass in 1..2 loop
      update @schema._private_jobs set key = null, attempts = max_attempts, updated_at = now()
      where key = job_key and not is_available;

      insert into @schema._private_jobs as job
        (task_id, job_queue_id, payload, priority, run_at, max_attempts, flags, key)
      values (fresh.task_id, fresh.job_queue_id, fresh.payload, fresh.priority, fresh.run_at,
        fresh.max_attempts, fresh.flags, job_key)
      on conflict (key) do update set
        task_id = excluded.task_id,
        job_queue_id = excluded.job_queue_id,
        -- Arrays are joined as text: jsonb would refuse \u0000, reorder keys and rewrite numbers.
        payload = case
          when json_typeof(job.payload) <> 'array' or json_typeof(excluded.payload) <> 'array'
            or job.payload::text ~ e'^\\s*\\[\\s*\\]' then excluded.payload
          when excluded.payload::text ~ e'^\\s*\\[\\s*\\]' then job.payload
          else (left(rtrim(job.payload::text, e' \t\r\n'), -1) || ', '
            || right(ltrim(excluded.payload::text, e' \t\r\n'), -1))::json
        end,
        priority = excluded.priority,
        run_at = case
          when job_key_mode = 'preserve_run_at' and job.attempts = 0 then job.run_at
          else excluded.run_at
        end,
        attempts = 0,
        max_attempts = excluded.max_attempts,
        last_error = null,
        flags = excluded.flags,
        revision = job.revision + 1,
        updated_at = now()
      where job.is_available
      returning * into added;
      exit when found;
    end loop;
  end if;

  -- `r` keeps PostgreSQL from folding one transaction's notifications into one.
  perform pg_notify('jobs:insert', '{"r":' || random() || ',"count":1}');
  return added;
end
$body$;

-- The same as adding the specs one after the other: one row for each, in their order. Tasks, queues
-- and keys are each written in sorted order, so that concurrent calls cannot deadlock. The plans are
-- generic because a custom one would copy the whole array in as a constant.
create function @schema.add_jobs(
  specs @schema.job_spec[],
  job_key_preserve_run_at boolean default false
) returns setof @schema._private_jobs
language plpgsql volatile
set enable_seqscan = off set jit = off set plan_cache_mode = force_generic_plan
as $body$
declare
  task_names text[];
  queue_names text[];
  any_keyed boolean;
  task_ids jsonb;
  queue_ids jsonb;
  unknown_names text[];
  id_sequence regclass;
  job_ids bigint[];
  round_specs @schema.job_spec[];
  round_places integer[];
  blocked_specs @schema.job_spec[];
  blocked_places integer[];
  outcome record;
  added @schema._private_jobs[];
begin
  if specs is null or cardinality(specs) = 0 then
    return;
  end if;

  select array_agg(distinct identifier collate "C"),
    array_agg(distinct queue_name collate "C") filter (where queue_name is not null),
    bool_or(keyed)
  into task_names, queue_names, any_keyed
  from (
    select distinct (spec).identifier, (spec).queue_name, (spec).job_key is not null as keyed
    from (select unnest(specs) as spec) every_spec
  ) kinds;

  -- Names become ids as in add_job. `limit` keeps each look-up an index probe instead of a join.
  loop
    select jsonb_object_agg(name, task.id) filter (where task.id is not null),
      array_agg(name) filter (where task.id is null)
    into task_ids, unknown_names
    from unnest(task_names) name
    left join lateral (
      select id from @schema._private_tasks where identifier = name limit 1
    ) task on true;
    exit when unknown_names is null;
    insert into @schema._private_tasks (identifier) select unnest(unknown_names)
    on conflict (identifier) do nothing;
  end loop;
  while queue_names is not null loop
    select jsonb_object_agg(name, queue.id), array_agg(name) filter (where queue.id is null)
    into queue_ids, unknown_names
    from unnest(queue_names) name
    left join lateral (
      select id from @schema._private_job_queues where queue_name = name limit 1
    ) queue on true;
    exit when unknown_names is null;
    insert into @schema._private_job_queues (queue_name) select unnest(unknown_names)
    on conflict (queue_name) do nothing;
  end loop;

  if not any_keyed then
    return query
    insert into @schema._private_jobs
      (task_id, job_queue_id, payload, priority, run_at, max_attempts, flags)
    select (task_ids -> (spec).identifier)::integer, (queue_ids -> (spec).queue_name)::integer,
      coalesce((spec).payload, '{}'), coalesce((spec).priority, 0), coalesce((spec).run_at, now()),
      coalesce((spec).max_attempts, 25),
      case when (spec).flags is not null then
        (select jsonb_object_agg(flag, true) from unnest((spec).flags) flag)
      end
    from (select unnest(specs) as spec) every_spec
    returning *;

  else
    -- Rows are written in key order but numbered in spec order, so the ids are drawn first.
    id_sequence := pg_get_serial_sequence(pg_typeof(null::@schema._private_jobs)::text, 'id');
    if not has_sequence_privilege(id_sequence, 'usage, update') then
      -- A role with rights on the tables alone can only draw an id by inserting.
      return query
      select job.* from unnest(specs) spec, @schema.add_job(
        spec.identifier, spec.payload, spec.queue_name, spec.run_at, spec.max_attempts, spec.job_key,
        spec.priority, spec.flags,
        case when job_key_preserve_run_at then 'preserve_run_at' else 'replace' end
      ) job;
      return;
    end if;
    job_ids := array(select nextval(id_sequence) from generate_series(1, cardinality(specs)));
    added := array_fill(null::@schema._private_jobs, array[cardinality(specs)]);

    -- A statement may write a row only once, so the nth spec of each key goes in the nth round.
    for round_specs, round_places in
      select array_agg(spec), array_agg(place)
      from (
        select spec, place,
          case when (spec).job_key is null then 1 else
            row_number() over (partition by (spec).job_key collate "C" order by place)
          end as round
        from (
          select unnest(specs) as spec, generate_series(1, cardinality(specs)) as place
        ) every_spec
      ) numbered
      group by round order by round
    loop
      loop
        blocked_specs := '{}';
        blocked_places := '{}';
        for outcome in
          with wanted as (
            select spec, place, job_ids[place] as id
            from (select unnest(round_specs) as spec, unnest(round_places) as place) this_round
          ), written as (
            insert into @schema._private_jobs as job
              (id, task_id, job_queue_id, payload, priority, run_at, max_attempts, flags, key)
            overriding system value
            select id, (task_ids -> (spec).identifier)::integer,
              (queue_ids -> (spec).queue_name)::integer, coalesce((spec).payload, '{}'),
              coalesce((spec).priority, 0), coalesce((spec).run_at, now()),
              coalesce((spec).max_attempts, 25),
              case when (spec).flags is not null then
                (select jsonb_object_agg(flag, true) from unnest((spec).flags) flag)
              end,
              (spec).job_key
            from wanted
            order by (spec).job_key collate "C", id
            -- The same overwrite as in add_job.
            on conflict (key) do update set
              task_id = excluded.task_id,
              job_queue_id = excluded.job_queue_id,
              payload = case
                when json_typeof(job.payload) <> 'array' or json_typeof(excluded.payload) <> 'array'
                  or job.payload::text ~ e'^\\s*\\[\\s*\\]' then excluded.payload
                when excluded.payload::text ~ e'^\\s*\\[\\s*\\]' then job.payload
                else (left(rtrim(job.payload::text, e' \t\r\n'), -1) || ', '
                  || right(ltrim(excluded.payload::text, e' \t\r\n'), -1))::json
              end,
              priority = excluded.priority,
              run_at = case
                when job_key_preserve_run_at and job.attempts = 0 then job.run_at
                else excluded.run_at
              end,
              attempts = 0,
              max_attempts = excluded.max_attempts,
              last_error = null,
              flags = excluded.flags,
              revision = job.revision + 1,
              updated_at = now()
            where job.is_available
            returning job.id, job.key, job
          )
          -- A full join is never a nested loop, however few rows the planner expects.
          select wanted.spec, wanted.place, written.id, written.job
          from wanted full join written
            on coalesce('key ' || (wanted.spec).job_key, wanted.id::text)
              = coalesce('key ' || written.key, written.id::text)
        loop
          if outcome.id is null then
            blocked_specs := array_append(blocked_specs, outcome.spec);
            blocked_places := array_append(blocked_places, outcome.place);
          else
            added[outcome.place] := outcome.job;
          end if;
        end loop;
        exit when blocked_places = '{}';

        -- Running or exhausted jobs hold these keys. The insert has locked them: retire them and retry.
        update @schema._private_jobs set key = null, attempts = max_attempts, updated_at = now()
        where key = any (array(select job_key from unnest(blocked_specs))) and not is_available;
        -- Finding none means that a trigger dropped the rows, and would do so again.
        exit when not found;
        round_specs := blocked_specs;
        round_places := blocked_places;
      end loop;
    end loop;
    return query select * from unnest(added) job where job.id is not null;
  end if;

  perform pg_notify('jobs:insert', '{"r":' || random() || ',"count":' || cardinality(specs) || '}');
end
$body$;

-- From here on, a lock older than 4 hours counts as abandoned, and a job under a younger one as running.

-- A running job cannot be deleted, so it loses its key and its remaining attempts instead.
create function @schema.remove_job(job_key text) returns @schema._private_jobs
language plpgsql volatile strict set enable_seqscan = off set jit = off
as $body$
declare
  removed @schema._private_jobs;
begin
  select * into removed from @schema._private_jobs where key = job_key for update;
  if not found then
    return null;
  elsif removed.locked_at >= now() - interval '4 hours' then
    update @schema._private_jobs set key = null, attempts = max_attempts, updated_at = now()
    where id = removed.id
    returning * into removed;
  else
    delete from @schema._private_jobs where id = removed.id;
    perform pg_notify('jobs:insert', '{"r":' || random() || ',"count":-1}');
  end if;
  return removed;
end
$body$;

create function @schema.complete_jobs(job_ids bigint[]) returns setof @schema._private_jobs
language sql volatile set enable_seqscan = off set jit = off
as $body$
  delete from @schema._private_jobs
  where id = any (job_ids) and (locked_at >= now() - interval '4 hours') is not true
  returning *
$body$;

create function @schema.permanently_fail_jobs(job_ids bigint[], error_message text default null)
returns setof @schema._private_jobs
language sql volatile set enable_seqscan = off set jit = off
as $body$
  update @schema._private_jobs set
    attempts = max_attempts,
    last_error = coalesce(error_message, 'Manually marked as failed'),
    updated_at = now()
  where id = any (job_ids) and (locked_at >= now() - interval '4 hours') is not true
  returning *
$body$;

create function @schema.reschedule_jobs(
  job_ids bigint[],
  run_at timestamptz default null,
  priority integer default null,
  attempts integer default null,
  max_attempts integer default null
) returns setof @schema._private_jobs
language sql volatile set enable_seqscan = off set jit = off
as $body$
  update @schema._private_jobs job set
    run_at = coalesce(reschedule_jobs.run_at, job.run_at),
    priority = coalesce(reschedule_jobs.priority, job.priority),
    attempts = coalesce(reschedule_jobs.attempts, job.attempts),
    max_attempts = coalesce(reschedule_jobs.max_attempts, job.max_attempts),
    updated_at = now()
  where id = any (job_ids) and (locked_at >= now() - interval '4 hours') is not true
  returning *
$body$;

-- Reads both tables whole: an index on locked_by would tax every lease for the sake of a rare repair.
create function @schema.force_unlock_workers(worker_ids text[]) returns void
language sql volatile
as $body$
  update @schema._private_jobs set locked_at = null, locked_by = null
  where locked_by = any (worker_ids);
  update @schema._private_job_queues set locked_at = null, locked_by = null
  where locked_by = any (worker_ids);
$body$;

insert into @schema.migrations (id, breaking)
select id, id in (1, 3, 11, 13, 14, 16, 19) from generate_series(1, 20) id;
