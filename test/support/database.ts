import { randomBytes } from "node:crypto";

import pg from "pg";
import { beforeAll, inject, onTestFinished } from "vitest";

import { Schema } from "../../src/db/schema.ts";
import { until } from "./wait.ts";

export const uniqueName = (prefix) => `${prefix}_${randomBytes(5).toString("hex")}`;

// Each test file has a database of its own. Notifications go to all schemas of a database: they would
// wake nodes that a test expects to sleep, and graphile-worker stops when any schema is installed.
const fileDatabase = uniqueName("howdah_test");
const fileUrl = Object.assign(new URL(inject("databaseUrl")), { pathname: fileDatabase }).href;

async function onServer(sql) {
  const client = new pg.Client(inject("databaseUrl"));
  await client.connect();
  await client.query(sql).finally(() => client.end());
}

beforeAll(async () => {
  await onServer(`create database ${fileDatabase}`);
  return () => onServer(`drop database ${fileDatabase}`);
});

/**
 * A private schema name for one test, not yet created. It is dropped afterwards unless it
 * `isKept`, or `keeps` then says so, and the test fails if a connection made with `connectionString` is still open by then.
 */
export function testDatabase({
  schema = uniqueName("t"),
  url = fileUrl,
  isKept = false,
  keeps = async () => isKept,
} = {}) {
  const applicationName = uniqueName("test");
  const address = new URL(url);
  address.searchParams.set("application_name", applicationName);
  const connectionString = address.href;
  const quoted = pg.escapeIdentifier(schema);
  const pool = new pg.Pool({ connectionString: url, max: 4 });
  pool.on("error", () => {}); // Some tests crash the server.

  const render = (text) => new Schema(schema).render(text);
  /** Runs SQL in which `@schema` stands for the test's schema, and returns the rows. */
  const query = async (text, values?) => {
    return (await pool.query(render(text), values)).rows;
  };
  const connections = () =>
    query("select pid, state, query from pg_stat_activity where application_name = $1", [
      applicationName,
    ]);

  onTestFinished(async () => {
    try {
      await until(async () => (await connections()).length === 0, 5_000).catch(async () => {
        throw new Error(`Connections were left open: ${JSON.stringify(await connections())}`);
      });
      if (!(await keeps())) await query("drop schema if exists @schema cascade");
    } finally {
      await pool.end();
    }
  });

  return {
    schema,
    quoted,
    render,
    connectionString,
    /** What `run()` and its kin need, in Howdah and graphile-worker alike. */
    options: { connectionString, schema },
    pool,
    query,
    connections,
    jobs: () => query("select * from @schema._private_jobs order by id"),
  };
}
