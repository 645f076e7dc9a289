// The record of what has been installed, and the lock under which that is done.

import { adHoc, onlyRow } from "./database.ts";
import type { Database, Queryable } from "./database.ts";
import type { Migration } from "./migration-files.ts";

// Tried, never awaited: a waiting statement holds a snapshot, on which an index build would wait in turn.
const LOCK_KEY = "hashtext('howdah migrations'), hashtext($1)";
const TRY_LOCK = {
  transaction: adHoc("lock migrations", `select pg_try_advisory_xact_lock(${LOCK_KEY}) as is_ours`),
  session: adHoc("lock migrations", `select pg_try_advisory_lock(${LOCK_KEY}) as is_ours`),
};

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
  "insert into @schema.howdah_migrations (id, name, hash) values ($1, $2, $3) on conflict do nothing",
);

/** Returns false if another node is migrating. Only a transaction's lock works through a pooler. */
export async function tryLockMigrations(
  connection: Queryable,
  { schema }: Database,
  scope: keyof typeof TRY_LOCK,
): Promise<boolean> {
  const rows = await connection.query<{ is_ours: boolean }>(TRY_LOCK[scope], [schema.name]);
  return onlyRow(rows).is_ours;
}

export async function createLedger(db: Queryable): Promise<void> {
  await db.query(CREATE_LEDGER);
}

export async function recordMigration(db: Queryable, { id, name, hash }: Migration): Promise<void> {
  await db.query(RECORD, [id, name, hash]);
}
