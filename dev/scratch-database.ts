import { randomBytes } from "node:crypto";

import pg from "pg";

import { startPostgres } from "../src/embedded/postgres.ts";
import { messageOf } from "../src/support/errors.ts";

export interface ScratchDatabase {
  url: string;
  pool: pg.Pool;
  /** The server's version and place, without credentials. */
  description: string;
  /** Lends the name of a schema that does not exist yet and needs no quoting, then drops it. */
  withSchema<T>(prefix: string, use: (schema: string) => Promise<T>): Promise<T>;
}

/** Lends the database at `url` or, if there is no URL, an embedded server. */
export async function withScratchDatabase<T>(
  url: string | undefined,
  use: (database: ScratchDatabase) => Promise<T>,
): Promise<T> {
  if (url) return withDatabaseAt(url, addressOf(url), use);

  const server = await startPostgres({ settings: { max_connections: "500" } });
  try {
    return await withDatabaseAt(server.url, "embedded", use);
  } finally {
    await server.remove();
  }
}

async function withDatabaseAt<T>(
  url: string,
  place: string,
  use: (database: ScratchDatabase) => Promise<T>,
): Promise<T> {
  const pool = new pg.Pool({ connectionString: url, max: 2, connectionTimeoutMillis: 10_000 });
  pool.on("error", () => undefined); // The pool drops the connection; the next query reports why.
  try {
    return await use({
      url,
      pool,
      description: `PostgreSQL ${await serverVersion(pool, place)} (${place})`,
      async withSchema(prefix, useSchema) {
        const schema = `${prefix}_${randomBytes(6).toString("hex")}`;
        try {
          return await useSchema(schema);
        } finally {
          await pool.query(`drop schema if exists ${schema} cascade`);
        }
      },
    });
  } finally {
    await pool.end();
  }
}

function addressOf(url: string): string {
  if (!/^(postgres(ql)?:\/\/|socket:|\/)/.test(url)) {
    throw new Error("the database URL should look like postgres://user@host:5432/database");
  }
  const { host, port } = new pg.Client(url);
  return `${host}:${port}`;
}

async function serverVersion(pool: pg.Pool, place: string): Promise<string> {
  try {
    const { rows } = await pool.query<{ server_version: string }>("show server_version");
    return rows[0]?.server_version.split(" ")[0] ?? "";
  } catch (cause) {
    throw new Error(`cannot connect to PostgreSQL (${place}): ${messageOf(cause)}`, { cause });
  }
}
