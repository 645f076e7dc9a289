import type { Operation, Queryable } from "./database.ts";

const FIND_TASKS: Operation = {
  name: "find tasks",
  isAdHoc: true,
  sql: "select id, identifier from @schema._private_tasks where identifier = any ($1::text[])",
};

// Sorted, so that nodes which start together do not deadlock.
const CREATE_TASKS: Operation = {
  name: "create tasks",
  isAdHoc: true,
  sql: `
    insert into @schema._private_tasks (identifier)
    select identifier from unnest($1::text[]) as identifier order by identifier
    on conflict do nothing`,
};

export interface TaskRow {
  readonly id: number;
  readonly identifier: string;
}

export function findTasks(db: Queryable, identifiers: readonly string[]): Promise<TaskRow[]> {
  return db.query(FIND_TASKS, [identifiers]);
}

/** Looks first, because an insert draws an id from the sequence even when it conflicts. */
export async function registerTasks(
  db: Queryable,
  identifiers: readonly string[],
): Promise<TaskRow[]> {
  const found = await findTasks(db, identifiers);
  if (found.length === identifiers.length) return found;
  const known = new Set(found.map((task) => task.identifier));
  await db.query(CREATE_TASKS, [identifiers.filter((identifier) => !known.has(identifier))]);
  return findTasks(db, identifiers);
}

const FIND_QUEUE_NAME: Operation = {
  name: "find queue name",
  isAdHoc: true,
  sql: "select queue_name from @schema._private_job_queues where id = $1",
};

export async function findQueueName(db: Queryable, queueId: number): Promise<string | undefined> {
  const [row] = await db.query<{ queue_name: string }>(FIND_QUEUE_NAME, [queueId]);
  return row?.queue_name;
}
