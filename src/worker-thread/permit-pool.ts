import type pg from "pg";

import { backendOf } from "../db/cancel.ts";
import type { ClientSource } from "../db/clients.ts";
import { hasCode, SQLSTATE } from "../db/errors.ts";
import { deferred, ignore } from "../support/deferred.ts";
import type { LeftoverWatcher } from "../tasks/leftovers.ts";
import type { PermitOrder, PermitReport } from "./protocol.ts";

/**
 * A thread's connections for its handlers. It opens one only with a permit from the coordinator,
 * which is how `maxPoolSize` holds over all threads.
 */
export class PermitPool implements ClientSource {
  readonly #config: pg.PoolConfig;
  readonly #report: (report: PermitReport) => void;
  readonly #watchLeftover: LeftoverWatcher;
  readonly #waiters: (() => void)[] = [];
  #pool: Promise<pg.Pool> | undefined;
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

  async connect(): Promise<pg.PoolClient> {
    const turn = deferred();
    this.#waiters.push(turn.resolve);
    this.#balance();
    await turn.promise;

    const endTurn = (): void => {
      this.#inUse -= 1;
      this.#balance();
    };
    try {
      const client = await (await this.#open()).connect();
      const release = client.release.bind(client);
      client.release = (discard) => {
        release(discard);
        endTurn();
      };
      return client;
    } catch (error) {
      if (hasCode(error, SQLSTATE.tooManyConnections)) {
        this.#permits -= 1;
        this.#isRecalled = false;
        this.#report({ type: "permit-returned", wasRefused: true });
      }
      endTurn();
      throw error;
    }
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
    await (await this.#pool)?.end();
  }

  /** pg is loaded only in a thread that needs it. */
  #open(): Promise<pg.Pool> {
    return (this.#pool ??= import("../db/pools.ts").then(({ openPool }) =>
      openPool({ config: this.#config }, {}).on("connect", (client) => {
        client.once("end", this.#watchLeftover({ backend: backendOf(client) }));
      }),
    ));
  }

  #balance(): void {
    if (this.#isRecalled && this.#inUse < this.#permits) this.#giveUpPermit();
    while (this.#inUse < this.#permits && this.#waiters.length > 0) {
      this.#inUse += 1;
      this.#waiters.shift()?.();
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
    const pool = await this.#pool;
    if (pool === undefined || pool.idleCount === 0 || pool.totalCount <= this.#permits) return;
    const client = await pool.connect();
    const closed = new Promise((resolve) => client.once("end", resolve));
    client.release(true);
    await closed;
  }
}
