-- Pauses, rate limits and stored schedules.

create table @schema.howdah_pauses (
  kind text not null check (kind in ('task', 'queue')),
  name text not null check (length(name) <= 128),
  paused_at timestamptz not null default now(),
  primary key (kind, name)
);
alter table @schema.howdah_pauses enable row level security;

-- The starts that count against one budget, as counts by the time (in milliseconds since 1970) at
-- which they stop counting. src/limits/rate-store.ts has the rules, which the Redis script shares.
create table @schema.howdah_rate_buckets (
  bucket text primary key,
  counts jsonb not null default '{}',
  expires_at timestamptz not null default now()
);
alter table @schema.howdah_rate_buckets enable row level security;

-- Budgets that a node has found spent, whichever store has them. The key of a task's only budget is
-- the empty text. It is a hint, for the queue's depth and for stock nodes.
create table @schema.howdah_spent_budgets (
  identifier text not null,
  key text not null,
  until timestamptz not null,
  primary key (identifier, key)
);
alter table @schema.howdah_spent_budgets enable row level security;

-- Names the Redis data in which budgets were last kept, so that even a new node can tell if it is gone.
create table @schema.howdah_redis_marker (
  is_only_row boolean primary key default true check (is_only_row),
  since text not null
);
alter table @schema.howdah_redis_marker enable row level security;

-- Reserves up to `wanted` starts, to be made within `hold_ms`.
create function @schema.howdah_reserve_starts(
  bucket_name text, wanted integer, start_limit integer, window_ms bigint, step_ms bigint,
  hold_ms bigint,
  out granted integer, out slot bigint, out remaining integer, out next_in_ms bigint
) language plpgsql as $body$
declare
  live jsonb;
  now_ms bigint;
  used bigint;
begin
  insert into @schema.howdah_rate_buckets as current (bucket) values (bucket_name)
  on conflict (bucket) do update set bucket = current.bucket
  returning counts into live;
  now_ms := floor(date_part('epoch', clock_timestamp()) * 1e3);

  select coalesce(jsonb_object_agg(key, value), '{}'), coalesce(sum(value::integer), 0)
  into live, used
  from jsonb_each(live) where key::bigint > now_ms and value::integer > 0;

  granted := greatest(least(wanted, start_limit - used), 0);
  remaining := greatest(start_limit - used - granted, 0);
  slot := (now_ms + hold_ms + window_ms) / step_ms * step_ms + step_ms;
  if granted > 0 then
    live := live || jsonb_build_object(slot, coalesce((live -> slot::text)::integer, 0) + granted);
  end if;
  select min(key::bigint) - now_ms into next_in_ms from jsonb_each(live);

  update @schema.howdah_rate_buckets
  set counts = live, expires_at = greatest(expires_at, to_timestamp(slot / 1e3))
  where bucket = bucket_name;
end
$body$;

-- Replaces a reservation by the starts that were made, all of them by now.
create function @schema.howdah_confirm_starts(
  bucket_name text, reserved_slot bigint, reserved integer, started integer, window_ms bigint,
  step_ms bigint
) returns void
language plpgsql as $body$
declare
  live jsonb;
  slot bigint;
begin
  select counts into live from @schema.howdah_rate_buckets where bucket = bucket_name for update;
  slot := floor(date_part('epoch', clock_timestamp()) * 1e3);
  slot := least((slot + window_ms) / step_ms * step_ms + step_ms, reserved_slot);
  if (live -> reserved_slot::text)::integer >= reserved then
    live := live || jsonb_build_object(reserved_slot, (live -> reserved_slot::text)::integer - reserved);
    live := live || jsonb_build_object(slot, coalesce((live -> slot::text)::integer, 0) + started);
    update @schema.howdah_rate_buckets set counts = live where bucket = bucket_name;
  end if;
end
$body$;

-- Cron items that are managed at run time, each as the JSON of a CronItem.
create table @schema.howdah_schedules (
  identifier text primary key check (length(identifier) between 1 and 128),
  item json not null,
  updated_at timestamptz not null default now()
);
alter table @schema.howdah_schedules enable row level security;

-- Deletes up to `step` rows of each kind that have served their purpose. Returns whether more may
-- remain.
create function @schema.howdah_prune(step integer) returns boolean
language plpgsql set enable_seqscan = off set jit = off as $body$
declare
  expired_ids constant bigint[] := array(
    select id from @schema.howdah_history where expires_at < now()
    order by expires_at limit step for update skip locked
  );
  orphan_ids bigint[];
begin
  delete from @schema.howdah_history where id = any (expired_ids);

  orphan_ids := array(
    select job_id from @schema.howdah_progress
    where (select id from @schema._private_jobs where id = job_id) is null
      and (select id from @schema.howdah_history where id = job_id) is null
      and (select id from @schema.howdah_dead_letters where id = job_id) is null
    limit step for update skip locked
  );
  delete from @schema.howdah_progress where job_id = any (orphan_ids);

  -- Cancelled jobs that a stock node or a crash has let go of, or that finished all the same.
  perform @schema.howdah_archive_cancelled(job_id, null) from (
    select job_id from @schema.howdah_cancellations
    where (select locked_at from @schema._private_jobs where id = job_id) is null
    limit step for update skip locked
  ) as released;

  delete from @schema.howdah_rate_buckets where bucket = any (array(
    select bucket from @schema.howdah_rate_buckets where expires_at < now()
    limit step for update skip locked
  ));
  delete from @schema.howdah_spent_budgets where ctid = any (array(
    select ctid from @schema.howdah_spent_budgets where until < now()
    limit step for update skip locked
  ));
  return greatest(cardinality(expired_ids), cardinality(orphan_ids)) = step;
end
$body$;
