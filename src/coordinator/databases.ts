import type { Pool, PoolClient } from "pg";

import type { Settings } from "../config/settings.ts";
import { borrow, patient, sameClient } from "../db/clients.ts";
import type { ClientSource } from "../db/clients.ts";
import { budgetWithin } from "../db/connection-budget.ts";
import { Connections } from "../db/connections.ts";
import { Database } from "../db/database.ts";
import { migrate } from "../db/migrator.ts";
import { OwnConnections } from "../db/own-connections.ts";
import { Schema } from "../db/schema.ts";
import { readConnectionLimit, sessionOf } from "../db/session.ts";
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
  /** Resolves with false if the schema is usable, but lacks some of our indexes. */
  prepareSchema(): Promise<boolean>;
  close(): Promise<void>;
}

export interface ClusterDatabases {
  readonly connections: Connections;
  readonly heartbeats: Database;
  readonly isCutOff: () => boolean;
  /** Lends one connection, and after that has broken the next. */
  readonly listening: ClientSource;
  /** Runs operations on the listening connection, with a short deadline. */
  readonly overListener: (client: PoolClient) => Database;
  /** For work that must not hold up the node's, such as reading gauges. */
  readonly openAnother: (deadlineMs: number) => Database;
}

/** The node's own connections, and the handlers' pool. */
export function pooledDatabases(
  settings: Settings,
  logger: Logger,
  pgPool: Pool | undefined,
): Databases {
  const { leaseTimeout } = settings;
  const connections = new Connections(settings, logger, pgPool);
  const beatMs = heartbeatDeadlineMs(leaseTimeout);
  const pingMs = Math.max(MIN_PING_DEADLINE_MS, beatMs);
  // A connect that began during a partition must not outlast it by much.
  const connectMs = Math.max(MIN_WORK_DEADLINE_MS, beatMs);
  const workMs = Math.max(MIN_WORK_DEADLINE_MS, leaseTimeout);
  const own = new OwnConnections(connections, pingMs, connectMs);
  const { directEndpoint: endpoint, allowance } = connections;
  allowance.onRefused = () => own.makeDo();
  return {
    leases: connections.over(own.main, workMs),
    results: connections.over(own.optional(connectMs), workMs),
    chores: connections.over(
      connections.verified(own.optional(connectMs), pingMs),
      CHORE_DEADLINE_MS,
    ),
    application: () => connections.applicationPool,
    cluster: {
      connections,
      heartbeats: connections.over(own.control, beatMs),
      isCutOff: () => own.isCutOff,
      listening: settings.listenConnection
        ? connections.openReserved(1, connectMs, { endpoint, keepsIdle: true })
        : own.control,
      overListener: (client) => connections.over(sameClient(client), pingMs),
      openAnother: (deadlineMs) => connections.over(own.optional(deadlineMs), deadlineMs),
    },
    async prepareSchema() {
      const isIndexed = await connections.prepareSchema();
      // Before any handler can take the last connection.
      await Promise.all([
        borrow(patient(own.control), () => Promise.resolve()),
        fitToServer(connections, own, workMs, logger),
      ]);
      return isIndexed;
    },
    close: () => connections.close(false),
  };
}

function fitToServer(
  connections: Connections,
  own: OwnConnections,
  deadlineMs: number,
  logger: Logger,
): Promise<void> {
  return borrow(patient(own.main), async (client) => {
    const db = connections.over(sameClient(client), deadlineMs);
    // A pooler takes more clients than the server does.
    const limit = sessionOf(client) ? await readConnectionLimit(db) : Infinity;
    const { allowance } = connections;
    const { isScarce, forHandlers } = budgetWithin(limit, allowance.most);
    if (isScarce) own.makeDo(Infinity);
    if (forHandlers < allowance.most) {
      logger.warn(
        `The server allows this login ${limit} connections, so handlers share ${forHandlers}, ` +
          `not the ${allowance.most} of --max-pool-size.`,
      );
    }
    allowance.most = forHandlers;
  });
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
      migrate(db, { logger, checkOnly: settings.noMigrate, isOwnersClient: true }),
    close: () => Promise.resolve(),
  };
}
