import type { Pool } from "pg";

import { Database } from "../db/database.ts";
import { sendHeartbeat } from "../db/nodes.ts";
import { openPool } from "../db/pools.ts";
import { Schema } from "../db/schema.ts";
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
    await sendHeartbeat(db, nodeId).catch(ignore);
  }

  async close(): Promise<void> {
    await this.#pool?.end();
    this.#pool = undefined;
  }
}
