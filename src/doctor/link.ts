import type * as pg from "pg";

import type { Setup } from "../api/setup.ts";
import { processIdOf } from "../db/cancel.ts";
import { Connections } from "../db/connections.ts";
import type { Queryable } from "../db/database.ts";
import { readOnly } from "../db/doctor/server.ts";
import { codeOf } from "../support/errors.ts";
import type { Thresholds } from "./thresholds.ts";

// The server's own timeout should come first, as it leaves the connection usable.
const GRACE_MS = 500;

/** One connection to PostgreSQL, opened when it is first used. */
export class Link {
  /** For nearly everything: it cannot write, and soon gives up on a lock. */
  readonly db: Queryable;
  /** For what a transaction would hide: the session's own settings, its process and LISTEN. */
  readonly session: Queryable;
  /** The process id that the other end gave at login. A pooler makes one up. */
  announcedProcessId: number | undefined;
  /** Set once the other end has hung up or stayed silent. Nothing more is sent then. */
  failure: Error | undefined;
  onNotification: ((message: pg.Notification) => void) | undefined;
  readonly #connections: Connections;

  constructor({ settings, logger }: Setup, thresholds: Thresholds, url?: string) {
    const { connectMs, statementMs, lockMs } = thresholds;
    const connectionString = url ?? settings.connectionString;
    const own = { ...settings, connectionString, noPreparedStatements: true };
    this.#connections = new Connections(own, logger, undefined);
    const pool = this.#connections.open({
      max: 1,
      connectionTimeoutMillis: connectMs,
      fallback_application_name: "howdah doctor",
    });
    pool.on("connect", (client) => {
      this.announcedProcessId = processIdOf(client);
      client.on("notification", (message) => this.onNotification?.(message));
    });
    const database = this.#connections.over(pool, statementMs + GRACE_MS);
    this.session = this.#watched(database);
    this.db = this.#watched(readOnly(database, statementMs, lockMs));
  }

  close(): Promise<void> {
    return this.#connections.close(false);
  }

  #watched(db: Queryable): Queryable {
    return {
      query: async (operation, values) => {
        if (this.failure) throw this.failure;
        try {
          return await db.query(operation, values);
        } catch (error) {
          if (error instanceof Error && isConnectionLost(error)) this.failure = error;
          throw error;
        }
      },
    };
  }
}

function isConnectionLost(error: Error): boolean {
  return !("severity" in error) || /^(08|57P)/.test(codeOf(error) ?? "");
}
