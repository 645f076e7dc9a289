import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { currentFunctions } from "./function-files.ts";

/** Rows in one statement, so that no step holds locks or a connection for long. */
const STEP = 2_000;

const PUBLISH: Operation = {
  name: "publish policies",
  sql: "select @schema.howdah_publish_policies($1, $2)",
};

export async function publishPolicies(
  db: Queryable,
  nodeId: string,
  policies: Record<string, object | null>,
): Promise<void> {
  await db.query(PUBLISH, [nodeId, JSON.stringify(policies)]);
}

const PRUNE: Operation = { name: "prune", sql: "select @schema.howdah_prune($1) as has_more" };

/** Returns whether more may remain. */
export async function prune(db: Queryable): Promise<boolean> {
  return onlyRow(await db.query<{ has_more: boolean }>(PRUNE, [STEP])).has_more;
}

const SWEEP_DEAD_LETTERS: Operation = {
  name: "sweep dead letters",
  sql: "select @schema.howdah_sweep_dead_letters($1, $2, $3) as moved",
};

/** Returns whether more may remain. */
export async function sweepDeadLetters(
  db: Queryable,
  byTask: Record<string, boolean>,
  otherwise: boolean,
): Promise<boolean> {
  const values = [JSON.stringify(byTask), otherwise, STEP];
  return onlyRow(await db.query<{ moved: number }>(SWEEP_DEAD_LETTERS, values)).moved === STEP;
}

const DROP_OLD_FUNCTIONS: Operation = {
  name: "drop old functions",
  sql: "select @schema.howdah_drop_old_functions($1)",
};

export async function dropOldFunctions(db: Queryable): Promise<void> {
  await db.query(DROP_OLD_FUNCTIONS, [currentFunctions().version]);
}
