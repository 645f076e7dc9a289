import { Socket } from "node:net";

import type pg from "pg";

import type { Settings } from "../config/settings.ts";
import { settlesWithin } from "../support/clock.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { backendOf, cancelStatement } from "./cancel.ts";
import { borrow, patient, sameClient } from "./clients.ts";
import type { ClientSource } from "./clients.ts";
import { Database, useReadCommitted } from "./database.ts";
import type { OperationObserver } from "./database.ts";
import { ping } from "./listen.ts";
import { migrate } from "./migrator.ts";
import { endpointOf, openPool } from "./pools.ts";
import type { Endpoint } from "./pools.ts";
import { Schema } from "./schema.ts";

const CONNECT_TIMEOUT_MS = 10_000;
/** An index on a very large table takes a long time to build. */
const MIGRATION_DEADLINE_MS = 6 * 3_600_000;
const CLOSE_MS = 250;

/** All the pools that one node or client opens, so that they can be closed together. */
export class Connections {
  readonly endpoint: Endpoint;
  /** Hears of each statement on these connections. */
  observe: OperationObserver | undefined;
  readonly #settings: Settings;
  readonly #logger: Logger;
  readonly #schema: Schema;
  readonly #pools = new Set<pg.Pool>();
  readonly #sockets = new Set<Socket>();
  readonly #onLoan = new Set<pg.PoolClient>();
  #applicationPool: pg.Pool | undefined;
  #isClosed = false;
  #forgetUserPool: (() => void) | undefined;

  constructor(settings: Settings, logger: Logger, userPool: pg.Pool | undefined) {
    this.endpoint = userPool ? endpointOf(userPool) : endpointFrom(settings);
    this.#settings = settings;
    this.#logger = logger;
    this.#schema = new Schema(settings.schema);
    if (userPool) this.#adopt(userPool);
  }

  /** Connections on a schema that has been migrated or checked. */
  static async prepared(
    settings: Settings,
    logger: Logger,
    userPool: pg.Pool | undefined,
  ): Promise<Connections> {
    const connections = new Connections(settings, logger, userPool);
    try {
      await connections.prepareSchema();
      return connections;
    } catch (error) {
      await connections.close(false);
      throw error;
    }
  }

  /** For handlers and for adding jobs: the user's own pool, or one of `maxPoolSize`. */
  get applicationPool(): pg.Pool {
    return (this.#applicationPool ??= this.open({ max: this.#settings.maxPoolSize }));
  }

  open(config: pg.PoolConfig, endpoint: Endpoint = this.endpoint): pg.Pool {
    if (this.#isClosed) throw new HowdahError("The connections have been closed.");
    const stream = endpoint.config.stream ?? (() => this.#trackedSocket());
    const pool = openPool(endpoint, { ...config, stream });
    pool.on("acquire", (client) => this.#onLoan.add(client));
    pool.on("release", (_error, client) => this.#onLoan.delete(client));
    this.#pools.add(pool);
    return pool;
  }

  /** Connections that handlers cannot hold. */
  openReserved(max: number, connectMs = CONNECT_TIMEOUT_MS, endpoint = this.endpoint): pg.Pool {
    const onConnect = async (client: pg.ClientBase): Promise<void> => {
      await Promise.resolve(endpoint.config.onConnect?.(client));
      await useReadCommitted(this.over(sameClient(client), connectMs), client);
    };
    const config = { max, connectionTimeoutMillis: connectMs, allowExitOnIdle: false };
    // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool does await it
    return this.open({ ...config, idleTimeoutMillis: 60_000, onConnect }, endpoint);
  }

  over(source: ClientSource, deadlineMs: number): Database {
    const { noPreparedStatements } = this.#settings;
    const logger = this.#logger;
    return new Database(source, {
      schema: this.#schema,
      logger,
      deadlineMs,
      noPreparedStatements,
      observe: (...facts) => this.observe?.(...facts),
    });
  }

  /** Pings each connection before lending it, so that a long deadline is not spent on a dead one. */
  verified(pool: pg.Pool, deadlineMs: number): ClientSource {
    return {
      connect: async () => {
        const client = await pool.connect();
        try {
          await ping(this.over(sameClient(client), deadlineMs));
          return client;
        } catch {
          client.release(true);
          return pool.connect();
        }
      },
    };
  }

  /** Migrates or checks the schema, on connections that are closed again. */
  async prepareSchema(checkOnly = this.#settings.noMigrate): Promise<void> {
    const pool = this.openReserved(2);
    try {
      await this.#migrate(patient(pool), checkOnly);
    } finally {
      if (this.#pools.delete(pool)) await pool.end();
    }
  }

  async #migrate(source: ClientSource, checkOnly: boolean): Promise<void> {
    await borrow(source, () => Promise.resolve()).catch((error: unknown) => {
      throw new HowdahError(`Cannot connect to PostgreSQL: ${messageOf(error)}`, { cause: error });
    });
    const options = { logger: this.#logger, checkOnly, hasSecondConnection: true };
    await migrate(this.over(source, MIGRATION_DEADLINE_MS), options).catch((error: unknown) => {
      if (error instanceof HowdahError) throw error;
      const message = `Cannot set up the schema ${this.#schema.quoted}: ${messageOf(error)}`;
      throw new HowdahError(message, { cause: error });
    });
  }

  /** Waits for connections that are on loan if `isPatient`. Otherwise they are soon cut. */
  async close(isPatient: boolean): Promise<void> {
    this.#isClosed = true;
    const ended = Promise.all([...this.#pools].map((pool) => pool.end()));
    this.#pools.clear();
    if (isPatient) await ended;
    // A peer that has gone silent would never finish the goodbye.
    const closed = [...this.#sockets].map(
      (socket) => new Promise((end) => socket.on("close", end)),
    );
    const cancelled = [...this.#onLoan].map((client) => cancelStatement(backendOf(client)));
    await settlesWithin(Promise.all([...closed, ...cancelled]), CLOSE_MS);
    for (const socket of this.#sockets) socket.destroy();
    this.#forgetUserPool?.();
  }

  #trackedSocket(): Socket {
    const socket = new Socket();
    this.#sockets.add(socket);
    return socket.once("close", () => this.#sockets.delete(socket));
  }

  /** Without a listener, an idle connection that breaks would end the process. */
  #adopt(pool: pg.Pool): void {
    const onError = (error: Error): void =>
      this.#logger.debug(`An idle connection of the pgPool broke: ${error.message}`);
    this.#applicationPool = pool;
    pool.setMaxListeners(pool.getMaxListeners() && pool.getMaxListeners() + 1).on("error", onError);
    this.#forgetUserPool = () => pool.off("error", onError);
  }
}

function endpointFrom({ connectionString }: Settings): Endpoint {
  const { PGDATABASE, PGHOST } = process.env;
  if (connectionString === undefined && !PGDATABASE && !PGHOST) {
    throw new HowdahError(
      "No database is named. Pass --connection (connectionString, or pgPool), " +
        "or set DATABASE_URL or the PG* variables.",
    );
  }
  return { config: { connectionString } };
}
