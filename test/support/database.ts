import { randomBytes } from "node:crypto";

import pg from "pg";
import { inject, onTestFinished } from "vitest";

import { until } from "./wait.ts";

export const uniqueName = (prefix) => `${prefix}_${randomBytes(5).toString("hex")}`;

/**
 * A private schema name for one test, not yet created. It is dropped afterwards, and the test fails
 * if a connection made with `connectionString` is still open by then.
 */
export function testDatabase({ schema = uniqueName("t"), url = inject("databaseUrl") } = {}) {
  const applicationName = uniqueName("test");
  const address = new URL(url);
  address.searchParams.set("application_name", applicationName);
  const connectionString = address.href;
  const quoted = pg.escapeIdentifier(schema);
  const pool = new pg.Pool({ connectionString: url, max: 4 });
  pool.on("error", () => {}); // Some tests crash the server.

  /** Runs SQL in which `@schema` stands for the test's schema, and returns the rows. */
  const query = async (text, values?) => {
    const sql = text.replaceAll("@schema", () => quoted);
    return (await pool.query(sql, values)).rows;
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
      await query("drop schema if exists @schema cascade");
    } finally {
      await pool.end();
    }
  });

  return {
    schema,
    quoted,
    connectionString,
    /** What `run()` and its kin need, in Howdah and graphile-worker alike. */
    options: { connectionString, schema },
    pool,
    query,
    connections,
    jobs: () => query("select * from @schema._private_jobs order by id"),
  };
}
