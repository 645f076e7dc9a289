import type * as pg from "pg";

import { monotonicNow } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";
import { oneAtATime, sameClient } from "./clients.ts";
import type { ClientSource } from "./clients.ts";
import { SPARE_CONNECTIONS } from "./connection-budget.ts";
import type { Connections } from "./connections.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { endSessions, sessionOf } from "./session.ts";
import type { Session } from "./session.ts";

/** After the server has refused a connection, the node does with fewer for this long. */
const SCARCE_MS = 60_000;

/** One connection, and those that replace it. */
interface Line {
  readonly pool: pg.Pool;
  session: Session | undefined;
}

/**
 * The connections that a node keeps for itself, where handlers cannot take them. Their number is
 * bounded on the server too: one that was given up on counts until its backend is seen to have gone.
 */
export class OwnConnections {
  /** For brief statements that must not wait: heartbeats and LISTEN. */
  readonly control: ClientSource;
  readonly main: ClientSource;
  /** The control connection is gone, and no try to replace it has got through yet. */
  isCutOff = false;
  readonly #connections: Connections;
  readonly #checkMs: number;
  readonly #lines: Line[] = [];
  readonly #optional = new Map<pg.Pool, ClientSource>();
  #abandoned: Session[] = [];
  #scarceUntil = 0;

  /** `checkMs` is the deadline for a statement on the control connection. */
  constructor(connections: Connections, checkMs: number, connectMs: number) {
    this.#connections = connections;
    this.#checkMs = checkMs;
    const control = this.#addLine(Math.max(1_000, checkMs));
    const main = this.#addLine(connectMs);
    this.control = oneAtATime({ connect: () => this.#connectControl(control) });
    this.main = oneAtATime({ connect: () => this.#connect(main) });
  }

  /** Another connection if the server grants it, and otherwise the main one. */
  optional(connectMs: number): ClientSource {
    const line = this.#addLine(connectMs);
    const source = oneAtATime({ connect: () => this.#connect(line) });
    this.#optional.set(line.pool, source);
    return {
      connect: async () => {
        try {
          if (monotonicNow() >= this.#scarceUntil) return await source.connect();
        } catch (error) {
          if (!hasCode(error, SQLSTATE.tooManyConnections, SQLSTATE.invalidPassword)) throw error;
          this.makeDo();
        }
        return this.main.connect();
      },
    };
  }

  /** Closes the optional connections for a while, to leave room for handlers and other nodes. */
  makeDo(forMs = SCARCE_MS): void {
    const now = monotonicNow();
    const wasScarce = now < this.#scarceUntil;
    this.#scarceUntil = Math.max(this.#scarceUntil, now + forMs);
    if (wasScarce) return;
    for (const [pool, source] of this.#optional) {
      if (pool.totalCount > 0) source.connect().then((client) => client.release(true), ignore);
    }
  }

  #addLine(connectMs: number): Line {
    const pool = this.#connections.openReserved(1, connectMs, { keepsIdle: true });
    const line: Line = { pool, session: undefined };
    pool.on("connect", (client) => {
      if (line.session) this.#abandoned.push(line.session);
      line.session = sessionOf(client);
    });
    this.#lines.push(line);
    return line;
  }

  async #connect({ pool }: Line): Promise<pg.PoolClient> {
    if (pool.totalCount === 0 && this.#hasAbandoned()) {
      await this.#endAbandoned(this.control);
      this.#checkRoomFor(1);
    }
    return pool.connect();
  }

  /** It has no other connection to ask through, so it connects first. */
  async #connectControl({ pool }: Line): Promise<pg.PoolClient> {
    const isNew = pool.totalCount === 0;
    this.isCutOff = isNew;
    const client = await pool.connect();
    this.isCutOff = false;
    if (!isNew || !this.#hasAbandoned()) return client;
    try {
      await this.#endAbandoned(sameClient(client));
      this.#checkRoomFor(0);
      return client;
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  #hasAbandoned(): boolean {
    for (const line of this.#lines) {
      if (line.session === undefined || line.pool.totalCount > 0) continue;
      this.#abandoned.push(line.session);
      line.session = undefined;
    }
    return this.#abandoned.length > 0;
  }

  async #endAbandoned(through: ClientSource): Promise<void> {
    const asked = [...this.#abandoned];
    const db = this.#connections.over(through, this.#checkMs);
    const left = new Set((await endSessions(db, asked)).map(({ pid }) => pid));
    this.#abandoned = this.#abandoned.filter((each) => left.has(each.pid) || !asked.includes(each));
  }

  #checkRoomFor(more: number): void {
    const open = this.#lines.reduce((sum, { pool }) => sum + pool.totalCount, 0);
    if (open + this.#abandoned.length + more <= this.#lines.length + SPARE_CONNECTIONS) return;
    const pids = this.#abandoned.map(({ pid }) => pid).join(", ");
    throw new Error(`the server has not yet ended this node's earlier connections (pid ${pids})`);
  }
}
