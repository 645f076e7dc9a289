import type { Operation, Queryable } from "./database.ts";

export interface Budget {
  readonly bucket: string;
  readonly limit: number;
  readonly windowMs: number;
  readonly stepMs: number;
}

export interface ReserveRequest extends Budget {
  readonly wanted: number;
  /** The granted jobs start within this time, or not at all. */
  readonly holdMs: number;
}

export interface Grant {
  readonly granted: number;
  /** Names the reservation. */
  readonly slot: number;
  readonly remaining: number;
  /** When some of the budget next comes back; null if none is in use. */
  readonly nextInMs: number | null;
}

export interface Confirmation extends Budget {
  readonly slot: number;
  readonly reserved: number;
  readonly started: number;
}

// The first three take their rows in order, so that nodes cannot deadlock.

const RESERVE: Operation = {
  name: "reserve starts",
  sql: `
    select granted, slot::float8, remaining, next_in_ms::float8 as "nextInMs"
    from (
      select * from rows from (json_to_recordset($1) as (
        bucket text, wanted integer, "limit" integer, "windowMs" bigint, "stepMs" bigint, "holdMs" bigint
      )) with ordinality
      order by bucket collate "C" offset 0
    ) as request,
    @schema.howdah_reserve_starts(bucket, wanted, "limit", "windowMs", "stepMs", "holdMs")
    order by ordinality`,
};

export function reserveStarts(
  db: Queryable,
  requests: readonly ReserveRequest[],
): Promise<Grant[]> {
  return db.query(RESERVE, [JSON.stringify(requests)]);
}

const CONFIRM: Operation = {
  name: "confirm starts",
  sql: `
    select count(*) from (
      select * from json_to_recordset($1) as given (
        bucket text, slot bigint, reserved integer, started integer, "windowMs" bigint, "stepMs" bigint
      )
      order by bucket collate "C" offset 0
    ) as given,
    @schema.howdah_confirm_starts(bucket, slot, reserved, started, "windowMs", "stepMs")`,
};

export async function confirmStarts(
  db: Queryable,
  confirmations: readonly Confirmation[],
): Promise<void> {
  await db.query(CONFIRM, [JSON.stringify(confirmations)]);
}

export interface SpentBudget {
  readonly task: string;
  readonly key: string;
  readonly forMs: number;
}

const NOTE_SPENT: Operation = {
  name: "note spent budgets",
  sql: `
    insert into @schema.howdah_spent_budgets (identifier, key, until)
    select task, key, clock_timestamp() + "forMs" * interval '1 millisecond'
    from json_to_recordset($1) as spent (task text, key text, "forMs" float8)
    order by task, key
    on conflict (identifier, key) do update set until = excluded.until`,
};

export async function noteSpentBudgets(
  db: Queryable,
  spent: readonly SpentBudget[],
): Promise<void> {
  await db.query(NOTE_SPENT, [JSON.stringify(spent)]);
}

const READ_MARKER: Operation = {
  name: "read Redis marker",
  sql: "select since from @schema.howdah_redis_marker",
};

export async function readRedisMarker(db: Queryable): Promise<string | undefined> {
  return (await db.query<{ since: string }>(READ_MARKER))[0]?.since;
}

const SAVE_MARKER: Operation = {
  name: "save Redis marker",
  sql: `insert into @schema.howdah_redis_marker (since) values ($1)
        on conflict (is_only_row) do update set since = excluded.since`,
};

export async function saveRedisMarker(db: Queryable, since: string): Promise<void> {
  await db.query(SAVE_MARKER, [since]);
}

const HELD_FLAGS: Operation = {
  name: "read held flags",
  sql: `
    select @schema.howdah_limit_flag(policy, identifier) as flag
    from @schema.howdah_task_policies as task
    where policy ?| '{rateLimit,concurrency}' and (
      exists (select from @schema.howdah_pauses where kind = 'task' and name = identifier)
      or policy #> '{rateLimit,path}' is null and exists (
        select from @schema.howdah_spent_budgets as spent
        where spent.identifier = task.identifier and until > now()
      )
      or policy #> '{concurrency,path}' is null and (policy #> '{concurrency,limit}')::integer <= (
        select count(*) from @schema._private_jobs
        where num_nonnulls(locked_at) = 1
          and task_id = (select id from @schema._private_tasks where identifier = task.identifier)
      )
    )`,
};

/** The flags of the limited tasks that are paused, or wholly at a limit. */
export async function readHeldFlags(db: Queryable): Promise<string[]> {
  return (await db.query<{ flag: string }>(HELD_FLAGS)).map((row) => row.flag);
}
