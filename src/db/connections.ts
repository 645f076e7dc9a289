import { Socket } from "node:net";

import type * as pg from "pg";

import type { Settings } from "../config/settings.ts";
import { settlesWithin } from "../support/clock.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { backendOf, cancelStatement } from "./cancel.ts";
import { borrow, patient, sameClient } from "./clients.ts";
import type { ClientSource } from "./clients.ts";
import { Database } from "./database.ts";
import type { OperationObserver } from "./database.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { HandlerAllowance, withinAllowance } from "./handler-allowance.ts";
import { buildIndexes } from "./index-build.ts";
import type { BuildOptions } from "./index-build.ts";
import { ping } from "./listen.ts";
import { readMigrations } from "./migration-files.ts";
import { migrate } from "./migrator.ts";
import { endpointFrom, endpointOf, openPool } from "./pools.ts";
import type { Endpoint } from "./pools.ts";
import { isSurelyUpToDate } from "./schema-state.ts";
import { Schema } from "./schema.ts";
import { prepareSession, sessionOf } from "./session.ts";

const CONNECT_TIMEOUT_MS = 10_000;
export const MIGRATION_DEADLINE_MS = 60_000;
/** An index on a very large table takes a long time to build. */
const BUILD_DEADLINE_MS = 24 * 3_600_000;
/** The application's pool has no deadline for connecting, and the caller itself may hold all of it. */
const QUICK_CHECK_MS = 1_000;
const CLOSE_MS = 250;

interface ReservedOptions {
  readonly endpoint?: Endpoint;
  /** A connection that is let go may not be had again. */
  readonly keepsIdle?: boolean;
}

/** All the pools that one node or client opens, so that they can be closed together. */
export class Connections {
  readonly endpoint: Endpoint;
  /** Past any pooler, if `listenConnection` gives a way. */
  readonly directEndpoint: Endpoint;
  /** It does not apply to a pool of the user's own. */
  readonly allowance: HandlerAllowance;
  /** Hears of each statement on these connections. */
  observe: OperationObserver | undefined;
  readonly #settings: Settings;
  readonly #logger: Logger;
  readonly #schema: Schema;
  readonly #pools = new Set<pg.Pool>();
  readonly #sockets = new Set<Socket>();
  readonly #onLoan = new Set<pg.PoolClient>();
  #applicationPool: ClientSource | undefined;
  #isClosed = false;
  #isPooled = false;
  #forgetUserPool: (() => void) | undefined;

  constructor(settings: Settings, logger: Logger, userPool: pg.Pool | undefined) {
    this.endpoint = userPool
      ? endpointOf(userPool)
      : endpointFrom(settings.connectionString, logger);
    const { listenConnection: connectionString } = settings;
    this.directEndpoint = connectionString ? { config: { connectionString } } : this.endpoint;
    this.allowance = new HandlerAllowance(settings.maxPoolSize);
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
      await connections.ensureSchema();
      return connections;
    } catch (error) {
      await connections.close(false);
      throw error;
    }
  }

  /** For handlers and for adding jobs: the user's own pool, or one of `maxPoolSize`. */
  get applicationPool(): ClientSource {
    return (this.#applicationPool ??= withinAllowance(this.open({}), this.allowance));
  }

  open(config: pg.PoolConfig, endpoint: Endpoint = this.endpoint): pg.Pool {
    if (this.#isClosed) throw new HowdahError("The connections have been closed.");
    if (endpoint.isUnknown) {
      throw new HowdahError(
        "The pgPool does not say in its options how it connects, and a node needs connections of its own. " +
          "Pass the pg.Pool that it wraps, or a connectionString in its place.",
      );
    }
    const stream = endpoint.config.stream ?? (() => this.#trackedSocket());
    const pool = openPool(endpoint, { ...config, stream });
    pool.on("acquire", (client) => this.#onLoan.add(client));
    pool.on("release", (_error, client) => this.#onLoan.delete(client));
    this.#pools.add(pool);
    return pool;
  }

  /** Connections that handlers cannot hold. */
  openReserved(
    max: number,
    connectMs = CONNECT_TIMEOUT_MS,
    options: ReservedOptions = {},
  ): pg.Pool {
    const { endpoint = this.endpoint, keepsIdle = false } = options;
    const onConnect = async (client: pg.ClientBase): Promise<void> => {
      await Promise.resolve(endpoint.config.onConnect?.(client));
      await prepareSession(this.over(sameClient(client), connectMs), client);
    };
    const config = {
      ...{ max, connectionTimeoutMillis: connectMs, idleTimeoutMillis: keepsIdle ? 0 : 60_000 },
      // Whatever the application's own pool has.
      ...{ allowExitOnIdle: false, maxUses: Infinity, maxLifetimeSeconds: 0 },
    };
    // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool does await it
    return this.open({ ...config, onConnect }, endpoint);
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
  verified(pool: ClientSource, deadlineMs: number): ClientSource {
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

  /** Migrates or checks the schema. Returns false if it is usable, but lacks some of our indexes. */
  prepareSchema(checkOnly = this.#settings.noMigrate): Promise<boolean> {
    const migrateOn = (pool: ClientSource): Promise<boolean> =>
      this.#migrate(patient(pool), checkOnly);
    return this.endpoint.isUnknown
      ? migrateOn(this.applicationPool)
      : this.#briefly(this.endpoint, migrateOn);
  }

  /** The same for a client, which may be made for a single add: it checks on the connection that it will use. */
  async ensureSchema(checkOnly = this.#settings.noMigrate): Promise<void> {
    const db = this.over(this.applicationPool, CONNECT_TIMEOUT_MS);
    const check = isSurelyUpToDate(db, readMigrations());
    const isCurrent = (await settlesWithin(check, QUICK_CHECK_MS)) && (await check);
    if (!isCurrent) await this.prepareSchema(checkOnly);
  }

  /** Returns false if some are still missing. */
  async buildIndexes(options: BuildOptions): Promise<boolean> {
    const build = (pool: pg.Pool): Promise<boolean> =>
      buildIndexes(this.over(pool, BUILD_DEADLINE_MS), pool, this.#logger, options);
    if (this.endpoint.isUnknown) return false;
    try {
      if (this.#isPooled) return await this.#briefly(this.directEndpoint, build);
    } catch (error) {
      // That login may be good only for listening.
      if (!hasCode(error, SQLSTATE.insufficientPrivilege)) throw error;
    }
    return this.#briefly(this.endpoint, build);
  }

  /** Lends connections that are closed again. */
  async #briefly<T>(endpoint: Endpoint, use: (pool: pg.Pool) => Promise<T>): Promise<T> {
    const pool = this.openReserved(2, CONNECT_TIMEOUT_MS, { endpoint });
    try {
      return await use(pool);
    } finally {
      if (this.#pools.delete(pool)) await pool.end();
    }
  }

  async #migrate(source: ClientSource, checkOnly: boolean): Promise<boolean> {
    this.#isPooled = await borrow(source, (client) => Promise.resolve(!sessionOf(client))).catch(
      (error: unknown) => {
        throw new HowdahError(`Cannot connect to PostgreSQL: ${messageOf(error)}`, {
          cause: error,
        });
      },
    );
    const options = { logger: this.#logger, checkOnly, isOwnersClient: false };
    return migrate(this.over(source, MIGRATION_DEADLINE_MS), options).catch((error: unknown) => {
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
    // A wrapper may pass on little but `connect`.
    if (this.endpoint.isUnknown) return;
    pool.setMaxListeners(pool.getMaxListeners() && pool.getMaxListeners() + 1).on("error", onError);
    this.#forgetUserPool = () => pool.off("error", onError);
  }
}
