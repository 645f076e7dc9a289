import pg from "pg";
import type { Pool, PoolClient, PoolConfig } from "pg";

import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";

/** How to reach the database. */
export interface Endpoint {
  readonly config: PoolConfig;
  /** An application's `connect` listeners, which may set a role or a search path. */
  readonly onConnect?: readonly ((client: PoolClient) => void)[];
  /** The application's pool is a wrapper, from which nothing can be learnt. */
  readonly isUnknown?: true;
}

export function endpointFrom(connectionString: string | undefined, logger: Logger): Endpoint {
  const { PGDATABASE, PGHOST } = process.env;
  if (connectionString === undefined && !PGDATABASE) {
    if (!PGHOST) {
      throw new HowdahError(
        "No database is named. Pass --connection (connectionString, or pgPool), " +
          "or set DATABASE_URL or the PG* variables.",
      );
    }
    const { database = "" } = new pg.Client();
    logger.warn(
      `PGDATABASE is not set, so the database "${database}" is assumed, after the role's name.`,
    );
  }
  return { config: { connectionString } };
}

/** The endpoint of an application's pool, for connections that its handlers cannot use up. */
export function endpointOf(pool: Pool): Endpoint {
  const { connectionString, host, database, max } = (pool as Partial<Pool>).options ?? {};
  // A real pool whose options name no place goes by the PG* variables, as ours would.
  const isPlainPool = max !== undefined && "_clients" in pool;
  if (!connectionString && !host && !database && !isPlainPool)
    return { config: {}, isUnknown: true };
  return {
    // pg hides the password from enumeration.
    config: { ...pool.options, password: pool.options.password },
    onConnect: pool.listeners("connect") as ((client: PoolClient) => void)[],
  };
}

export function openPool(endpoint: Endpoint, overrides: PoolConfig): Pool {
  const pool = new pg.Pool({
    fallback_application_name: "howdah",
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    ...endpoint.config,
    min: 0,
    ...overrides,
  });
  // The pool drops an idle connection that breaks. Whoever next needs one reports the cause.
  pool.on("error", ignore);
  for (const listener of endpoint.onConnect ?? []) pool.on("connect", listener);
  return pool;
}

/** The part of a pool's settings that a thread needs. Throws if some of it cannot go to one. */
export function portableConfig(config: PoolConfig): PoolConfig {
  // These shape the pool, and not the way to the database.
  const dropped = ["Client", "Promise", "log", "types", "verify"];
  const entries = Object.entries({ ...config, ...withPrivateKey(config) }).filter(
    ([key]) => !dropped.includes(key),
  );
  for (const [key, value] of entries) {
    try {
      structuredClone(value);
    } catch {
      throw new HowdahError(`the pgPool's "${key}" setting cannot be passed to a thread`);
    }
  }
  return Object.fromEntries(entries);
}

/** A pool hides the key of a client certificate from enumeration, and so from any copy. */
function withPrivateKey({ ssl }: PoolConfig): PoolConfig {
  return ssl && ssl !== true && ssl.key ? { ssl: { ...ssl, key: ssl.key } } : {};
}
