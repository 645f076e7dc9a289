import { setTimeout } from "node:timers";

import type * as pg from "pg";

import { monotonicNow } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";
import type { ClientSource } from "./clients.ts";
import { hasCode, SQLSTATE } from "./errors.ts";

/** After a refusal, handlers take turns on the connections that they have for this long. */
const REFUSAL_MS = 5_000;
const TIMER_SLACK_MS = 10;

/** How many connections a node's handlers may have now. */
export class HandlerAllowance {
  /** Hears that the server had no room for one. */
  onRefused: (() => void) | undefined;
  most: number;
  #granted = Infinity;
  #refusedAt = -Infinity;

  constructor(most: number) {
    this.most = most;
  }

  get current(): number {
    const isRecent = monotonicNow() - this.#refusedAt < REFUSAL_MS;
    return isRecent ? Math.min(this.most, this.#granted) : this.most;
  }

  /** The server refused another connection while handlers had `open` of them. */
  refused(open: number): void {
    this.#granted = Math.max(1, open);
    this.#refusedAt = monotonicNow();
    this.onRefused?.();
  }
}

/** Keeps a pool within the allowance, so that borrowers wait in its line and not for the server. */
export function withinAllowance(pool: pg.Pool, allowance: HandlerAllowance): ClientSource {
  const connect = (): Promise<pg.PoolClient> => {
    pool.options.max = allowance.current;
    return pool.connect().catch((error: unknown) => {
      if (hasCode(error, SQLSTATE.tooManyConnections)) {
        allowance.refused(pool.totalCount);
        setTimeout(serveWaiters, REFUSAL_MS + TIMER_SLACK_MS).unref();
      }
      throw error;
    });
  };
  // The pool does not notice by itself that it may grow again.
  const serveWaiters = (): void => {
    if (pool.waitingCount > 0) connect().then((client) => client.release(), ignore);
  };
  return { connect };
}
