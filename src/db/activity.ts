import type { Operation, Queryable } from "./database.ts";

export const ACTIVITY_STEP_SECONDS = 10;

export interface ActivitySample {
  at: Date;
  completed: number;
  /** Failed attempts, whether or not they are tried again. */
  failed: number;
  depth: number | null;
}

const RECORD: Operation = {
  name: "record activity",
  sql: "select @schema.howdah_record_activity($1, $2, $3)",
};

export async function recordActivity(
  db: Queryable,
  { completed, failed }: Pick<ActivitySample, "completed" | "failed">,
  samplesDepth: boolean,
): Promise<void> {
  await db.query(RECORD, [completed, failed, samplesDepth]);
}

const READ: Operation = {
  name: "read activity",
  sql: `select at, completed::float8, failed::float8, depth from @schema.howdah_activity
        where at > now() - interval '1 hour' order by at`,
};

export function readActivity(db: Queryable): Promise<ActivitySample[]> {
  return db.query(READ);
}
