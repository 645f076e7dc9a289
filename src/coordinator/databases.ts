import type { Pool, PoolClient } from "pg";

import type { Settings } from "../config/settings.ts";
import { sameClient } from "../db/clients.ts";
import type { ClientSource } from "../db/clients.ts";
import { Connections } from "../db/connections.ts";
import { Database } from "../db/database.ts";
import { migrate } from "../db/migrator.ts";
import { Schema } from "../db/schema.ts";
import type { Logger } from "../support/logger.ts";
import { heartbeatDeadlineMs } from "./cluster/membership.ts";

const CHORE_DEADLINE_MS = 30_000;
const ONE_CLIENT_DEADLINE_MS = 60_000;
const MIN_PING_DEADLINE_MS = 500;
const MIN_WORK_DEADLINE_MS = 3_000;

/** A node's ways to the database. */
export interface Databases {
  readonly leases: Database;
  /** Apart from `leases`, so that one batch can be written while the next is leased. */
  readonly results: Database;
  /** For periodic work, which must not hold those up. */
  readonly chores: Database;
  /** For handlers, and for adding jobs. */
  readonly application: () => ClientSource;
  /** Undefined on one client. */
  readonly cluster: ClusterDatabases | undefined;
  prepareSchema(): Promise<void>;
  close(): Promise<void>;
}

export interface ClusterDatabases {
  readonly connections: Connections;
  readonly heartbeats: Database;
  readonly listening: ClientSource;
  /** Runs operations on the listening connection, with a short deadline. */
  readonly overListener: (client: PoolClient) => Database;
}

/** Five connections of the node's own, opened as they are needed, and the handlers' pool. */
export function pooledDatabases(
  settings: Settings,
  logger: Logger,
  pgPool: Pool | undefined,
): Databases {
  const { leaseTimeout, listenConnection } = settings;
  const connections = new Connections(settings, logger, pgPool);
  const beatMs = heartbeatDeadlineMs(leaseTimeout);
  const pingMs = Math.max(MIN_PING_DEADLINE_MS, beatMs);
  // A connect that began during a partition must not outlast it by much.
  const connectMs = Math.max(MIN_WORK_DEADLINE_MS, beatMs);
  const open = (): Pool => connections.openReserved(1, connectMs);
  const workMs = Math.max(MIN_WORK_DEADLINE_MS, leaseTimeout);
  const direct = listenConnection ? { config: { connectionString: listenConnection } } : undefined;
  return {
    leases: connections.over(open(), workMs),
    results: connections.over(open(), workMs),
    chores: connections.over(connections.verified(open(), pingMs), CHORE_DEADLINE_MS),
    application: () => connections.applicationPool,
    cluster: {
      connections,
      heartbeats: connections.over(connections.openReserved(1, Math.max(1_000, beatMs)), beatMs),
      listening: connections.openReserved(1, connectMs, direct),
      overListener: (client) => connections.over(sameClient(client), pingMs),
    },
    prepareSchema: () => connections.prepareSchema(),
    close: () => connections.close(false),
  };
}

/**
 * Everything on one connection of the caller's, which may be inside a transaction, as in tests. Such
 * a node runs one job at a time and sends no heartbeats, so to the cluster it is a stock node.
 */
export function oneClientDatabases(
  settings: Settings,
  logger: Logger,
  client: PoolClient,
): Databases {
  const source = sameClient(client);
  const db = new Database(source, {
    schema: new Schema(settings.schema),
    logger,
    deadlineMs: ONE_CLIENT_DEADLINE_MS,
    noPreparedStatements: settings.noPreparedStatements,
  });
  return {
    leases: db,
    results: db,
    chores: db,
    application: () => source,
    cluster: undefined,
    prepareSchema: () =>
      migrate(db, { logger, checkOnly: settings.noMigrate, hasSecondConnection: false }),
    close: () => Promise.resolve(),
  };
}
