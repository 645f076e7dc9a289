import type * as pg from "pg";

import { backendOf } from "../db/cancel.ts";
import type { ClientSource } from "../db/clients.ts";
import { hasCode, SQLSTATE } from "../db/errors.ts";
import { ignore } from "../support/deferred.ts";
import type { LeftoverWatcher } from "../tasks/leftovers.ts";
import type { PermitOrder, PermitReport } from "./protocol.ts";

interface Waiter {
  readonly resolve: (client: pg.PoolClient) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * A thread's connections for its handlers. It opens one only with a permit from the coordinator,
 * which is how `maxPoolSize` holds over all threads.
 */
export class PermitPool implements ClientSource {
  readonly #config: pg.PoolConfig;
  readonly #report: (report: PermitReport) => void;
  readonly #watchLeftover: LeftoverWatcher;
  readonly #waiters: Waiter[] = [];
  #opening: Promise<pg.Pool> | undefined;
  #pool: pg.Pool | undefined;
  #idleAllowance = 0;
  #permits = 0;
  #inUse = 0;
  #requested = 0;
  #isRecalled = false;

  constructor(
    config: pg.PoolConfig,
    report: (report: PermitReport) => void,
    watchLeftover: LeftoverWatcher,
  ) {
    this.#watchLeftover = watchLeftover;
    this.#config = config;
    this.#report = report;
  }

  connect(): Promise<pg.PoolClient> {
    return new Promise((resolve, reject) => {
      this.#waiters.push({ resolve, reject });
      this.#balance();
    });
  }

  obey(order: PermitOrder): void {
    if (order.type === "permit-granted") {
      this.#idleAllowance = order.idleAllowance;
      this.#permits += 1;
      this.#requested -= 1;
    } else {
      this.#isRecalled = this.#permits > 0;
    }
    this.#balance();
  }

  async end(): Promise<void> {
    await (await this.#opening)?.end();
  }

  /** pg is loaded only in a thread that needs it. */
  async #open(): Promise<pg.Pool> {
    const { openPool } = await import("../db/pools.ts");
    return (this.#pool = openPool({ config: this.#config }, {}).on("connect", (client) => {
      client.once("end", this.#watchLeftover({ backend: backendOf(client) }));
    }));
  }

  // With callbacks: the job tracker makes every promise cost, and this is on the way of each query.
  #serve(waiter: Waiter): void {
    if (this.#pool === undefined) {
      (this.#opening ??= this.#open())
        .then(() => this.#serve(waiter))
        .catch((error: unknown) => this.#refuse(waiter, error));
      return;
    }
    try {
      this.#pool.connect((error, client, release) => {
        if (client === undefined) return this.#refuse(waiter, error);
        client.release = (discard) => {
          release(discard);
          this.#endTurn();
        };
        waiter.resolve(client);
      });
    } catch (error) {
      // pg reads a certificate's file as it makes a client.
      this.#refuse(waiter, error);
    }
  }

  #refuse(waiter: Waiter, error: unknown): void {
    if (hasCode(error, SQLSTATE.tooManyConnections)) {
      this.#permits -= 1;
      this.#isRecalled = false;
      this.#report({ type: "permit-returned", wasRefused: true });
    }
    this.#endTurn();
    waiter.reject(error);
  }

  #endTurn(): void {
    this.#inUse -= 1;
    this.#balance();
  }

  #balance(): void {
    if (this.#isRecalled && this.#inUse < this.#permits) this.#giveUpPermit();
    while (this.#inUse < this.#permits && this.#waiters.length > 0) {
      this.#inUse += 1;
      this.#serve(this.#waiters.shift() as Waiter);
    }
    // At once: if this thread were to block, nobody could recall what it holds beyond its allowance.
    while (this.#permits > Math.max(this.#inUse, this.#idleAllowance)) this.#giveUpPermit();
    for (; this.#requested < this.#waiters.length; this.#requested++) {
      this.#report({ type: "permit-wanted" });
    }
  }

  #giveUpPermit(): void {
    this.#permits -= 1;
    this.#isRecalled = false;
    void this.#closeSurplus()
      .catch(ignore)
      .then(() => this.#report({ type: "permit-returned" }));
  }

  async #closeSurplus(): Promise<void> {
    const pool = await this.#opening;
    if (pool === undefined || pool.idleCount === 0 || pool.totalCount <= this.#permits) return;
    const client = await pool.connect();
    const closed = new Promise((resolve) => client.once("end", resolve));
    client.release(true);
    await closed;
  }
}
