import { ignore } from "../support/deferred.ts";
import type { Logger } from "../support/logger.ts";
import { borrow, sameClient } from "./clients.ts";
import type { ClientSource } from "./clients.ts";
import { adHoc } from "./database.ts";
import type { Database, Operation } from "./database.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { dropIndex, unfinishedIndexes } from "./indexes.ts";
import { keyIndexChanges } from "./key-indexes.ts";
import { recordMigration, tryLockMigrations } from "./ledger.ts";
import { readMigrations } from "./migration-files.ts";
import { readSchemaState } from "./schema-state.ts";
import { sessionOf } from "./session.ts";

export interface BuildOptions {
  /** Wait for open transactions however long they last. Through a pooler, a build always does. */
  readonly isPatient: boolean;
}

const LOSE_PATIENCE = adHoc("limit waiting", "set lock_timeout = '5s'");
const WAIT_IDLE = adHoc("wait idle", "set local idle_in_transaction_session_timeout = 0");

/**
 * Builds the missing indexes concurrently, which holds up no writer. `source` must lend connections that
 * are closed afterwards. Returns false if another node is at it, or patience ran out.
 */
export function buildIndexes(
  db: Database,
  source: ClientSource,
  logger: Logger,
  { isPatient }: BuildOptions,
): Promise<boolean> {
  return borrow(source, async (client) => {
    const builder = db.through(sameClient(client));
    if (sessionOf(client)) {
      if (!isPatient) await builder.query(LOSE_PATIENCE);
      return (await tryLockMigrations(builder, db, "session")) && buildEach(builder, logger);
    }
    // A pooler keeps no session's settings or locks, so a second connection holds the lock.
    return db.transaction(async (holder) => {
      if (!(await tryLockMigrations(holder, db, "transaction"))) return false;
      // Last, as it also drops the snapshot of the statement before, for which the build would wait.
      await holder.query(WAIT_IDLE);
      return buildEach(builder, logger);
    });
  });
}

async function buildEach(db: Database, logger: Logger): Promise<boolean> {
  const state = await readSchemaState(db, db.schema);
  try {
    for (const index of unfinishedIndexes(state, readMigrations())) {
      const { indexName, name, sql } = index;
      if (!state.validIndexes.includes(indexName))
        await build(db, logger, indexName, adHoc(name, sql));
      await recordMigration(db, index);
    }
    const { missing, needless } = await keyIndexChanges(db, state);
    for (const { indexName, create } of missing) await build(db, logger, indexName, create);
    for (const indexName of needless) await db.query(dropIndex(indexName));
    return true;
  } catch (error) {
    if (hasCode(error, SQLSTATE.lockNotAvailable)) return false;
    throw error;
  }
}

async function build(db: Database, logger: Logger, name: string, create: Operation): Promise<void> {
  logger.info(
    `Building the index ${name}. Nothing is held up, ` +
      "but the build waits for transactions that are already open.",
  );
  try {
    await db.query(dropIndex(name));
    await db.query(create);
  } catch (error) {
    // An invalid index would cost every write, and serve no read.
    await db.query(dropIndex(name)).catch(ignore);
    throw error;
  }
}
