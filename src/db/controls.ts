import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { CONTROL_CHANNEL } from "./listen.ts";

export interface Pause {
  kind: "task" | "queue";
  name: string;
  pausedAt: Date;
}

// Every lease reads the pauses. The notification makes nodes give back what they have prefetched.
const PAUSE: Operation = {
  name: "pause",
  sql: `insert into @schema.howdah_pauses values ($1, $2) on conflict do nothing
        returning pg_notify('${CONTROL_CHANNEL}', 'pause')::text`,
};
const RESUME: Operation = {
  name: "resume",
  sql: `delete from @schema.howdah_pauses where kind = $1 and name = $2
        returning @schema.howdah_announce_jobs(1)::text`,
};

/** Returns whether that changed anything. */
export async function setPaused(
  db: Queryable,
  { kind, name }: Omit<Pause, "pausedAt">,
  isPaused: boolean,
): Promise<boolean> {
  return (await db.query(isPaused ? PAUSE : RESUME, [kind, name])).length > 0;
}

const LIST_PAUSES: Operation = {
  name: "list pauses",
  sql: 'select kind, name, paused_at as "pausedAt" from @schema.howdah_pauses order by kind, name',
};

export function listPauses(db: Queryable): Promise<Pause[]> {
  return db.query(LIST_PAUSES);
}

/** `cancelling` if a node holds the job, and is being told. Null if the job is not in the queue. */
export type CancelResult = "cancelled" | "cancelling" | null;

const CANCEL: Operation = {
  name: "cancel job",
  sql: `select result, case when result = 'cancelled' then @schema.howdah_cancel_unwanted() end
        from @schema.howdah_cancel_job($1) as result`,
};

export async function cancelJob(db: Queryable, id: string): Promise<CancelResult> {
  return onlyRow(await db.query<{ result: CancelResult }>(CANCEL, [id])).result;
}

const CANCEL_ALL: Operation = {
  name: "cancel jobs",
  sql: `select count, @schema.howdah_cancel_unwanted() from (
          select count(@schema.howdah_cancel_job(id))::integer from unnest($1::bigint[]) as id
        ) as cancelled`,
};

/** Returns how many were in the queue. */
export async function cancelJobs(db: Queryable, ids: readonly string[]): Promise<number> {
  return onlyRow(await db.query<{ count: number }>(CANCEL_ALL, [ids])).count;
}

const TELL_NODES = `returning pg_notify('${CONTROL_CHANNEL}', 'schedules')::text`;

const SAVE_SCHEDULE: Operation = {
  name: "save schedule",
  sql: `insert into @schema.howdah_schedules (identifier, item) values ($1, $2)
        on conflict (identifier) do update set item = excluded.item, updated_at = clock_timestamp()
        ${TELL_NODES}`,
};

export async function saveSchedule(db: Queryable, identifier: string, item: string): Promise<void> {
  await db.query(SAVE_SCHEDULE, [identifier, item]);
}

const DELETE_SCHEDULE: Operation = {
  name: "delete schedule",
  sql: `delete from @schema.howdah_schedules where identifier = $1 ${TELL_NODES}`,
};

export async function deleteSchedule(db: Queryable, identifier: string): Promise<boolean> {
  return (await db.query(DELETE_SCHEDULE, [identifier])).length > 0;
}

/** Changes with any schedule, and is empty while there are none. */
export const SCHEDULES_VERSION = `(
  select coalesce(sum(hashtext(identifier || updated_at))::text, '') from @schema.howdah_schedules
)`;

const READ_SCHEDULES: Operation = {
  name: "read schedules",
  sql: `
    select identifier, item, ${SCHEDULES_VERSION} as version
    from @schema.howdah_schedules order by identifier`,
};

export interface ScheduleRow {
  readonly identifier: string;
  readonly item: object;
  /** Of the whole list. */
  readonly version: string;
}

export function readSchedules(db: Queryable): Promise<ScheduleRow[]> {
  return db.query(READ_SCHEDULES);
}
