import type { JobKeyMode } from "./add.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

// Each statement locks one schedule's row, so our nodes cannot deadlock on those. A stock node locks
// many at once, and its tasks and job keys too. Giving up well within deadlock_timeout keeps it from
// being the victim, and keeps one stuck row from holding up the connection.
const IMPATIENTLY = "set_config('lock_timeout', '250ms', true) is not null";

const READ_CLOCK: Operation = {
  name: "read clock",
  sql: "select floor(date_part('epoch', clock_timestamp()) * 1e3)::bigint::text as now",
};

/** In milliseconds since 1970, as are all times here. */
export async function readClock(db: Queryable): Promise<number> {
  return Number(onlyRow(await db.query<{ now: string }>(READ_CLOCK)).now);
}

export interface ScheduleRecord {
  readonly knownSince: number;
  /** -Infinity before the first tick. */
  readonly lastTick: number;
}

const REGISTER: Operation = {
  name: "register schedule",
  sql: `
    with known as (
      select known_since, last_execution from @schema._private_known_crontabs where identifier = $1
    ), added as (
      insert into @schema._private_known_crontabs (identifier, known_since)
      select $1, $2::timestamptz where not exists (select from known) and ${IMPATIENTLY}
      on conflict (identifier) do nothing
    )
    select date_part('epoch', known_since) * 1e3 as known_since,
           date_part('epoch', last_execution) * 1e3 as last_tick
    from known`,
};

/** Makes a schedule known as of `now`, unless it is known already. */
export async function registerSchedule(
  db: Queryable,
  identifier: string,
  now: number,
): Promise<ScheduleRecord> {
  const values = [identifier, new Date(now).toISOString()];
  const [row] = await db.query<{ known_since: number; last_tick: number | null }>(REGISTER, values);
  return {
    knownSince: Math.round(row?.known_since ?? now),
    lastTick: Math.round(row?.last_tick ?? -Infinity),
  };
}

export interface TickJobs {
  readonly task: string;
  readonly queueName?: string;
  readonly maxAttempts?: number;
  readonly jobKey?: string;
  readonly jobKeyMode?: JobKeyMode;
  readonly priority?: number;
  /** Oldest first. The payloads are JSON. */
  readonly ticks: readonly { readonly runAt: string; readonly payload: string }[];
}

// One statement, so that a node that freezes holds no lock.
const CLAIM_TICKS: Operation = {
  name: "claim ticks",
  sql: `
    with known as (
      select coalesce(last_execution, '-infinity') as last_tick
      from @schema._private_known_crontabs
      where identifier = $1 and ${IMPATIENTLY}
      for update
    ), claimed as (
      update @schema._private_known_crontabs
      set last_execution = $10::timestamptz
      from known
      where identifier = $1 and known.last_tick < $10
      returning known.last_tick
    )
    select date_part('epoch', last_tick) * 1e3 as last_tick, (
      select count((@schema.howdah_add_job($4, tick.payload, $5, tick.run_at, $6, $7, $8, null, $9)).id)
      from claimed, unnest($2::timestamptz[], $3::json[]) as tick (run_at, payload)
      where tick.run_at > claimed.last_tick
    ) as added
    from known`,
};

/**
 * Adds a job for each tick that is later than the schedule's last, and makes the latest its last.
 * Returns the last tick as it was before; undefined, with nothing added, for an unknown schedule.
 */
export async function claimTicks(
  db: Queryable,
  identifier: string,
  jobs: TickJobs,
): Promise<number | undefined> {
  const { ticks, task, queueName, maxAttempts, jobKey, priority, jobKeyMode = "replace" } = jobs;
  const [row] = await db.query<{ last_tick: number }>(CLAIM_TICKS, [
    identifier,
    ticks.map(({ runAt }) => runAt),
    ticks.map(({ payload }) => payload),
    ...[task, queueName, maxAttempts, jobKey, priority, jobKeyMode],
    ticks.at(-1)?.runAt,
  ]);
  return row && Math.round(row.last_tick);
}
