import { Logger, runMigrations as runStockMigrations } from "graphile-worker-018";
import { runMigrations } from "howdah";
import pg from "pg";
import { onTestFinished } from "vitest";

import { testDatabase } from "../support/database.ts";

/** A private schema that Howdah installed. */
export async function ourInstall(options?) {
  const db = testDatabase(options);
  await runMigrations(db.options);
  return db;
}

/** A private schema that graphile-worker 0.18 installed. */
export async function stockInstall() {
  const db = testDatabase();
  await runStockMigrations({ ...db.options, logger: new Logger(() => () => {}) });
  return db;
}

/** One connection for the rest of the test, for transactions, cached plans and LISTEN. */
export async function openSession(db) {
  const client = new pg.Client(db.connectionString);
  await client.connect();
  onTestFinished(() => client.end());
  const query = async (text, values?) => {
    const sql = text.replaceAll("@schema", () => db.quoted);
    return (await client.query(sql, values)).rows;
  };
  const [{ pid }] = await query("select pg_backend_pid() as pid");
  return { client, pid, query };
}
