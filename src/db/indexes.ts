// Howdah's indexes on the jobs table only make it faster, so no start waits for them. The catalog,
// and not the ledger, says which exist: a restore or a failed build may have lost one.

import { adHoc, onlyRow } from "./database.ts";
import type { Database, Operation, Queryable } from "./database.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { recordMigration } from "./ledger.ts";
import type { Migration } from "./migration-files.ts";
import type { SchemaState } from "./schema-state.ts";

export interface IndexMigration extends Migration {
  readonly indexName: string;
}

const IS_SMALL = adHoc(
  "measure jobs",
  "select pg_relation_size(format('%I._private_jobs', $1::text)) < 8 * 1024 * 1024 as is_small",
);
const HOLD_WRITERS = adHoc(
  "hold writers",
  "savepoint holding; lock table @schema._private_jobs in share mode nowait",
);
const LET_WRITERS_GO = adHoc("let writers go", "rollback to holding");

/** Those that are missing or invalid, or were built and not recorded. */
export function unfinishedIndexes(
  { validIndexes, applied }: SchemaState,
  migrations: readonly Migration[],
): IndexMigration[] {
  return migrations.filter(
    (migration): migration is IndexMigration =>
      migration.indexName !== undefined &&
      !(
        validIndexes.includes(migration.indexName) && applied.some(({ id }) => id === migration.id)
      ),
  );
}

/** A build that was interrupted leaves its index behind, as an invalid one. */
export function dropIndex(indexName: string): Operation {
  return adHoc("drop index", `drop index concurrently if exists @schema.${indexName}`);
}

/** A small, quiet table is indexed in an instant, without waiting on unrelated transactions. */
export async function indexIfBrief(
  transaction: Queryable,
  db: Database,
  state: SchemaState,
  migrations: readonly Migration[],
): Promise<void> {
  for (const index of unfinishedIndexes(state, migrations)) {
    if (state.invalidIndexes.includes(index.indexName)) continue;
    if (!state.validIndexes.includes(index.indexName)) {
      if (!(await holdWritersIfBrief(transaction, db))) return;
      const sql = index.sql.replace(/^(create index) concurrently/m, "$1");
      await transaction.query(adHoc(index.name, sql));
    }
    await recordMigration(transaction, index);
  }
}

async function holdWritersIfBrief(transaction: Queryable, db: Database): Promise<boolean> {
  const size = await transaction.query<{ is_small: boolean }>(IS_SMALL, [db.schema.name]);
  if (!onlyRow(size).is_small) return false;
  try {
    await transaction.query(HOLD_WRITERS);
    return true;
  } catch (error) {
    if (!hasCode(error, SQLSTATE.lockNotAvailable)) throw error;
    await transaction.query(LET_WRITERS_GO);
    return false;
  }
}
