import type { Pool, PoolClient } from "pg";

import { borrow, sameClient } from "../db/clients.ts";
import { Database } from "../db/database.ts";
import { sendHeartbeat } from "../db/nodes.ts";
import { openPool } from "../db/pools.ts";
import { Schema } from "../db/schema.ts";
import { endSessions, prepareSession, sessionOf } from "../db/session.ts";
import type { Session } from "../db/session.ts";
import { ignore } from "../support/deferred.ts";
import { Logger } from "../support/logger.ts";
import type { HeartbeatSetup, Pulse } from "./heartbeat.ts";
import { hashInThisThread, lookUpWithFallback } from "./pool-free.ts";

/** The heartbeat thread's connection. This and pg are loaded when it is first needed. */
export class StandbyLink {
  readonly #schema: Schema;
  readonly #deadlineMs: number;
  #addresses: Pulse["addresses"] = [];
  #pool: Pool | undefined;
  #client: PoolClient | undefined;
  #sessions: Session[] = [];

  constructor({ schema, deadlineMs }: HeartbeatSetup) {
    this.#schema = new Schema(schema);
    this.#deadlineMs = deadlineMs;
    hashInThisThread();
    lookUpWithFallback(() => this.#addresses, deadlineMs / 8);
  }

  async beat({ nodeId, poolConfig, addresses }: Pulse): Promise<void> {
    const deadlineMs = this.#deadlineMs;
    this.#addresses = addresses;
    this.#pool ??= openPool(
      { config: poolConfig },
      { max: 1, connectionTimeoutMillis: deadlineMs },
    );
    const db = new Database(this.#pool, {
      schema: this.#schema,
      logger: new Logger(() => ignore),
      deadlineMs,
      noPreparedStatements: true,
    });
    // The main thread meets any lasting fault itself, and reports it.
    await borrow(this.#pool, async (client, discard) => {
      const connection = db.through(sameClient(client));
      if (client === this.#client || (await this.#admit(connection, client))) {
        await sendHeartbeat(connection, nodeId);
      } else discard();
    }).catch(ignore);
  }

  /** A new connection is used only once the backends of the earlier ones have gone. */
  async #admit(db: Database, client: PoolClient): Promise<boolean> {
    await prepareSession(db, client);
    const left = this.#sessions.length > 0 ? await endSessions(db, this.#sessions) : [];
    if (left.length > 0) return false;
    this.#client = client;
    this.#sessions = [sessionOf(client) ?? []].flat();
    return true;
  }

  async close(): Promise<void> {
    await this.#pool?.end();
    this.#pool = undefined;
  }
}
