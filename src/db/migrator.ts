import { setTimeout as sleep } from "node:timers/promises";

import { backoffDelay } from "../support/backoff.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { adHoc } from "./database.ts";
import type { Database, Queryable } from "./database.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { currentFunctions } from "./function-files.ts";
import { indexIfBrief, unfinishedIndexes } from "./indexes.ts";
import { createLedger, recordMigration, tryLockMigrations } from "./ledger.ts";
import { readMigrations, SHARED_SCHEMA_ID } from "./migration-files.ts";
import type { Migration } from "./migration-files.ts";
import { asOwner, handOver } from "./ownership.ts";
import { describeProblem, emptyLedgerProblem } from "./restore-checks.ts";
import { isTooOld, NEWEST_REVISION, pendingMigrations, readSchemaState } from "./schema-state.ts";
import type { SchemaState } from "./schema-state.ts";

// Through a pooler the role's own limit would hold. A step that waits for a lock holds up all behind it.
const SET_TIMEOUTS = adHoc(
  "set timeouts",
  `set local statement_timeout = 0; set local lock_timeout = '1s';
   set local idle_in_transaction_session_timeout = '30s'`,
);
const WAIT_BRIEFLY = adHoc("wait briefly", "set local lock_timeout = '100ms'");
const CREATE_SCHEMA = adHoc("create schema", "create schema @schema");
// The table lock holds back a stock node that is about to install the same schema.
const CREATE_REVISIONS = adHoc(
  "create graphile-worker's ledger",
  `create table if not exists @schema.migrations (
     id integer primary key,
     ts timestamptz not null default now()
   );
   lock table @schema.migrations;
   alter table @schema.migrations add column if not exists breaking boolean not null default false`,
);
const FIND_OBJECT = adHoc(
  "find object",
  `select from pg_namespace as schema where nspname = $1 and (
     exists (select from pg_class where relnamespace = schema.oid and relname = $2)
     or exists (select from pg_proc where pronamespace = schema.oid and proname = $2)
   )`,
);
const RECORD_FUNCTIONS = adHoc(
  "record functions",
  `insert into @schema.howdah_function_sets (version) values ($1)
   on conflict (version) do update set installed_at = excluded.installed_at`,
);

// A stock node's migrations follow each other well within this time.
const STOCK_MIGRATION_MS = 3_000;
const MAX_COLLISIONS = 20;
const COLLISIONS = [
  SQLSTATE.uniqueViolation,
  SQLSTATE.duplicateSchema,
  SQLSTATE.duplicateTable,
  SQLSTATE.duplicateObject,
  SQLSTATE.deadlock,
  SQLSTATE.lockNotAvailable,
];

export interface MigrateOptions {
  readonly logger: Logger;
  /** Apply nothing, and fail if anything is pending. */
  readonly checkOnly: boolean;
  /** The connection is the caller's, whose transaction must keep its settings. */
  readonly isOwnersClient: boolean;
}

/**
 * Makes the schema usable. Any number of nodes, ours and stock, may do so at once. Returns false if some
 * indexes remain for index-build.ts.
 */
export async function migrate(db: Database, options: MigrateOptions): Promise<boolean> {
  const migrations = readMigrations();
  let collisions = 0;
  for (let waits = 0; ;) {
    const state = await readSchemaState(db, db.schema);
    const problem = emptyLedgerProblem(state, db.schema);
    if (problem) throw new HowdahError(describeProblem(problem));
    if (!isTooOld(state) || state.revisionAgeMs > STOCK_MIGRATION_MS) {
      const pending = pendingMigrations(state, db.schema, migrations);
      if (pending.length === 0 && state.hasFunctions) {
        checkUsable(state, db, options.logger);
        return finish(db, state, migrations, options);
      }
      if (options.checkOnly) throw outOfDateError(db, pending);
      try {
        if (await inTurn(db, options, (transaction) => install(transaction, db, migrations)))
          continue;
      } catch (error) {
        // Stock nodes take no lock of ours, so one may have created the same object just now.
        if (!hasCode(error, ...COLLISIONS) || ++collisions > MAX_COLLISIONS) throw error;
      }
    }
    await sleep(backoffDelay(++waits, { firstMs: 20, maxMs: 500 }));
  }
}

/** Creates the schema and graphile-worker's empty ledger, which `migrate` would otherwise do on its way. */
export async function bootstrap(db: Database): Promise<void> {
  try {
    await db.transaction(async (transaction) => {
      const state = await readSchemaState(transaction, db.schema);
      await asOwner(transaction, db.schema, () => createRevisions(transaction, state));
    });
  } catch (error) {
    if (!hasCode(error, ...COLLISIONS)) throw error;
  }
}

async function createRevisions(
  transaction: Queryable,
  { exists: hasSchema }: SchemaState,
): Promise<void> {
  // Even "if not exists" would need a privilege that the schema's owner may lack.
  if (!hasSchema) await transaction.query(CREATE_SCHEMA);
  await transaction.query(CREATE_REVISIONS);
}

/** Runs a step in one transaction. Returns false if another node is migrating. */
function inTurn(
  db: Database,
  { isOwnersClient }: MigrateOptions,
  step: (transaction: Queryable) => Promise<void>,
): Promise<boolean> {
  return db.transaction(async (transaction) => {
    if (!isOwnersClient) await transaction.query(SET_TIMEOUTS);
    if (!(await tryLockMigrations(transaction, db, "transaction"))) return false;
    await step(transaction);
    return true;
  });
}

/** All or nothing, so that no other login ever sees an object that it may not use. */
async function install(
  transaction: Queryable,
  db: Database,
  migrations: readonly Migration[],
): Promise<void> {
  const { schema } = db;
  let state = await readSchemaState(transaction, schema);
  if (state.revision === 0) {
    await asOwner(transaction, schema, () =>
      installSharedSchema(transaction, db, state, migrations),
    );
    state = await readSchemaState(transaction, schema);
  }
  if (isTooOld(state)) return;

  await createLedger(transaction);
  for (const migration of pendingMigrations(state, schema, migrations)) {
    const { name, sql, firstObject } = migration;
    if (!(await exists(transaction, db, firstObject))) {
      await transaction.query({ ...adHoc(name, sql), isMigration: true });
    }
    await recordMigration(transaction, migration);
  }
  if (!state.hasFunctions) await installFunctions(transaction, db);
  // Older objects may be in use, and an install must not wait for them.
  if (!state.hasOtherOwner) await handOver(transaction, schema);
}

async function installSharedSchema(
  transaction: Queryable,
  db: Database,
  state: SchemaState,
  migrations: readonly Migration[],
): Promise<void> {
  await createRevisions(transaction, state);
  if ((await readSchemaState(transaction, db.schema)).revision > 0) return;
  const migration = migrations[SHARED_SCHEMA_ID] as Migration;
  await transaction.query({ ...adHoc(migration.name, migration.sql), isMigration: true });
  await createLedger(transaction);
  await recordMigration(transaction, migration);
}

async function installFunctions(transaction: Queryable, db: Database): Promise<void> {
  const { sql, publicSql, version } = currentFunctions();
  const missing = (await exists(transaction, db, `howdah_lease_${version}`)) ? publicSql : sql;
  const script = `set local check_function_bodies = off; ${missing} reset check_function_bodies`;
  await transaction.query(adHoc("install functions", script));
  await transaction.query(RECORD_FUNCTIONS, [version]);
}

/** A schema-only restore or a truncate leaves our ledgers empty, and all that they recorded in place. */
async function exists(transaction: Queryable, db: Database, name: string): Promise<boolean> {
  return (await transaction.query(FIND_OBJECT, [db.schema.name, name])).length > 0;
}

/** What a node can work without is tried once, and never waited for. */
async function finish(
  db: Database,
  state: SchemaState,
  migrations: readonly Migration[],
  options: MigrateOptions,
): Promise<boolean> {
  const isIndexed = (seen: SchemaState): boolean =>
    unfinishedIndexes(seen, migrations).length === 0;
  const isInOrder = isIndexed(state) && !state.hasOtherOwner && !state.hasMixedFunctions;
  if (options.checkOnly || isInOrder) return isIndexed(state);
  await inTurn(db, options, async (transaction) => {
    if (!options.isOwnersClient) await transaction.query(WAIT_BRIEFLY);
    if (state.hasMixedFunctions) await installFunctions(transaction, db);
    await handOver(transaction, db.schema);
    await indexIfBrief(transaction, db, await readSchemaState(transaction, db.schema), migrations);
  }).catch((error: unknown) => options.logger.debug(`Left for later: ${messageOf(error)}`));
  return isIndexed(await readSchemaState(db, db.schema));
}

function checkUsable(state: SchemaState, db: Database, logger: Logger): void {
  if (state.isHidden) {
    throw new HowdahError(
      `Row-level security hides the jobs in ${db.schema.quoted} from this role. ` +
        "Connect as the role that owns the schema's tables.",
    );
  }
  if (state.revision > NEWEST_REVISION) {
    logger.warn(
      `The schema has graphile-worker's revision ${state.revision}, newer than the ` +
        `${NEWEST_REVISION} that this Howdah knows. None of it is marked breaking, so going on.`,
    );
  }
}

function outOfDateError(db: Database, pending: readonly Migration[]): HowdahError {
  const cure =
    pending.length > 0 ? `apply ${pending.length} migrations` : "install this release's functions";
  return new HowdahError(
    `The schema ${db.schema.quoted} is not up to date. ` +
      `Check its name, or run "howdah --schema-only" to ${cure}.`,
  );
}
