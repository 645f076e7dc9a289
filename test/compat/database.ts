// Each test file that imports this gets a database of its own. A graphile-worker runner stops when
// any schema of its database is installed, so it cannot share one with tests that run beside it.
import pg from "pg";
import { beforeAll, inject, onTestFinished } from "vitest";

import { testDatabase, uniqueName } from "../support/database.ts";

const name = uniqueName("compat");
const url = Object.assign(new URL(inject("databaseUrl")), { pathname: name }).href;

async function onServer(sql) {
  const client = new pg.Client(inject("databaseUrl"));
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

beforeAll(async () => {
  await onServer(`create database ${name}`);
  return () => onServer(`drop database ${name} with (force)`);
});

/** The names of the installed schemas that wait, under another name, for the next test. */
const parked = new Map();

/** A `testDatabase()` in the file's own database. */
export const testSchema = () => testDatabase({ url });

/** An empty schema that `lib` installed. Installing is slow, so a file's tests take turns with it. */
export async function installedSchema(lib) {
  const schema = parked.get(lib);
  parked.delete(lib);
  const db = testDatabase({ url, schema });
  const spare = `${db.schema}_parked`;
  if (schema) {
    await db.query(`
      alter schema ${spare} rename to @schema;
      delete from @schema._private_jobs;
      delete from @schema._private_job_queues;
      delete from @schema._private_tasks;
      delete from @schema._private_known_crontabs`);
  } else {
    await lib.runMigrations({ ...db.options, logger: new lib.Logger(() => () => {}) });
  }
  onTestFinished(async () => {
    await db.query(`alter schema @schema rename to ${spare}`);
    parked.set(lib, db.schema);
  });
  return db;
}
