import { setTimeout as sleep } from "node:timers/promises";

import { backoffDelay } from "../support/backoff.ts";
import { HowdahError } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { adHoc, onlyRow } from "./database.ts";
import type { Database, Operation, Queryable } from "./database.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { currentFunctions } from "./function-files.ts";
import { readMigrations, SHARED_SCHEMA_ID } from "./migration-files.ts";
import type { Migration } from "./migration-files.ts";
import { isTooOld, NEWEST_REVISION, pendingMigrations, readSchemaState } from "./schema-state.ts";
import type { SchemaState } from "./schema-state.ts";

// Tried, never awaited: a waiting statement holds a snapshot, on which an index build would wait in
// turn. It is a transaction's lock, so that it works through a pooler.
const TRY_LOCK = adHoc(
  "lock migrations",
  "select pg_try_advisory_xact_lock(hashtext('howdah migrations'), hashtext($1)) as is_locked",
);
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
const CREATE_LEDGER = adHoc(
  "create ledger",
  `create table if not exists @schema.howdah_migrations (
     id integer primary key,
     name text not null,
     hash text not null,
     applied_at timestamptz not null default now()
   )`,
);
const RECORD = adHoc(
  "record migration",
  "insert into @schema.howdah_migrations (id, name, hash) values ($1, $2, $3)",
);
const RECORD_FUNCTIONS = adHoc(
  "record functions",
  "insert into @schema.howdah_function_sets (version) values ($1)",
);
const IS_SMALL = adHoc(
  "measure jobs",
  "select pg_relation_size(format('%I._private_jobs', $1::text)) < 8 * 1024 * 1024 as is_small",
);
const HOLD_WRITERS = adHoc(
  "hold writers",
  "savepoint holding; lock table @schema._private_jobs in share mode nowait",
);
const LET_WRITERS_GO = adHoc("let writers go", "rollback to holding");
const WAIT_IDLE = adHoc("wait idle", "set local idle_in_transaction_session_timeout = 0");

// A stock node's migrations follow each other well within this time.
const STOCK_MIGRATION_MS = 3_000;
const MAX_COLLISIONS = 20;
const COLLISIONS = [
  SQLSTATE.uniqueViolation,
  SQLSTATE.duplicateSchema,
  SQLSTATE.duplicateTable,
  SQLSTATE.duplicateObject,
  SQLSTATE.deadlock,
];

export interface MigrateOptions {
  readonly logger: Logger;
  /** Apply nothing, and fail if anything is pending. */
  readonly checkOnly: boolean;
  /** Whether `db` can lend two connections at once, as building an index beside writers needs. */
  readonly hasSecondConnection: boolean;
}

/** Brings the schema up to date. Any number of nodes, ours and stock, may do so at once. */
export async function migrate(db: Database, options: MigrateOptions): Promise<void> {
  const migrations = readMigrations();
  let collisions = 0;
  for (let waits = 0; ;) {
    const state = await readSchemaState(db, db.schema);
    if (!isTooOld(state) || state.revisionAgeMs > STOCK_MIGRATION_MS) {
      const pending = pendingMigrations(state, db.schema, migrations);
      const [next] = pending;
      if (next === undefined && state.hasFunctions) {
        checkUsable(state, db, options.logger);
        return;
      }
      if (options.checkOnly) throw outOfDateError(db, pending);
      try {
        const hadTurn = await inTurn(db, (transaction) =>
          next ? apply(next, transaction, db, options) : installFunctions(transaction, db),
        );
        if (hadTurn) continue;
      } catch (error) {
        // Stock nodes take no lock of ours, so one may have created the same object just now.
        if (!hasCode(error, ...COLLISIONS) || ++collisions > MAX_COLLISIONS) throw error;
      }
    }
    await sleep(backoffDelay(++waits, { firstMs: 20, maxMs: 500 }));
  }
}

/** Runs one step in one transaction. Returns false if another node is migrating. */
function inTurn(db: Database, step: (transaction: Queryable) => Promise<void>): Promise<boolean> {
  return db.transaction(async (transaction) => {
    const lock = await transaction.query<{ is_locked: boolean }>(TRY_LOCK, [db.schema.name]);
    if (onlyRow(lock).is_locked) await step(transaction);
    return onlyRow(lock).is_locked;
  });
}

async function apply(
  migration: Migration,
  transaction: Queryable,
  db: Database,
  options: MigrateOptions,
): Promise<void> {
  let state = await readSchemaState(transaction, db.schema);
  if (migration.id === SHARED_SCHEMA_ID && state.revision === 0) {
    // Even "if not exists" would need a privilege that the schema's owner may lack.
    if (!state.exists) await transaction.query(CREATE_SCHEMA);
    await transaction.query(CREATE_REVISIONS);
    state = await readSchemaState(transaction, db.schema);
  }
  if (isTooOld(state) || pendingMigrations(state, db.schema, [migration]).length === 0) return;

  const { id, name, sql, hash, indexName } = migration;
  if (indexName === undefined) {
    await transaction.query({ ...adHoc(name, sql), isMigration: true });
  } else if (!options.hasSecondConnection || (await holdWritersIfBrief(transaction, db))) {
    await transaction.query(dropIndex(indexName, ""));
    await transaction.query(adHoc(name, sql.replace(/^(create index) concurrently/m, "$1")));
  } else {
    options.logger.info(
      `Building the index ${indexName}. Writers are not held up, ` +
        "but the build waits for transactions that are already open.",
    );
    await transaction.query(WAIT_IDLE);
    await db.query(dropIndex(indexName, "concurrently"));
    await db.query(adHoc(name, sql));
  }
  await transaction.query(CREATE_LEDGER);
  await transaction.query(RECORD, [id, name, hash]);
  options.logger.debug(`Applied the migration ${name}`);
}

async function installFunctions(transaction: Queryable, db: Database): Promise<void> {
  if ((await readSchemaState(transaction, db.schema)).hasFunctions) return;
  const { sql, version } = currentFunctions();
  const script = `set local check_function_bodies = off; ${sql} reset check_function_bodies`;
  await transaction.query(adHoc("install functions", script));
  await transaction.query(RECORD_FUNCTIONS, [version]);
}

/** A build that was interrupted leaves its index behind, often an invalid one. */
function dropIndex(indexName: string, mode: "" | "concurrently"): Operation {
  return adHoc("drop index", `drop index ${mode} if exists @schema.${indexName}`);
}

/** A small, quiet table is indexed in an instant, without waiting on unrelated transactions. */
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
