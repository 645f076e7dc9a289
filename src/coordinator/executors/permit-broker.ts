import { setTimeout } from "node:timers";

import type { HandlerAllowance } from "../../db/handler-allowance.ts";
import { monotonicNow } from "../../support/clock.ts";
import type { PermitOrder } from "../../worker-thread/protocol.ts";

export interface PermitHolder {
  send(order: PermitOrder): void;
}

interface Account {
  held: number;
  wanted: number;
  isRecalled: boolean;
  grantedAt: number;
}

/** Moving a permit costs a new connection, so a thread keeps one for at least this long. */
const TENURE_MS = 100;

/** How many idle connections a thread may keep, so that blocked threads leave one for the last. */
function idleAllowance(permits: number, threads: number): number {
  return threads === 1 ? permits : Math.max(1, Math.floor((permits - 1) / (threads - 1)));
}

/** Shares the `maxPoolSize` connections for handlers among the threads, as they ask for them. */
export class PermitBroker {
  readonly #accounts = new Map<PermitHolder, Account>();
  readonly #allowance: HandlerAllowance;
  readonly #threads: number;
  #held = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(allowance: HandlerAllowance, threads: number) {
    this.#allowance = allowance;
    this.#threads = threads;
  }

  wanted(holder: PermitHolder): void {
    const account = this.#accounts.get(holder) ?? {
      held: 0,
      wanted: 0,
      isRecalled: false,
      grantedAt: 0,
    };
    this.#accounts.set(holder, account);
    account.wanted += 1;
    this.#share();
  }

  /** `wasRefused` says that the server had no room for the connection. */
  returned(holder: PermitHolder, wasRefused: boolean): void {
    const account = this.#accounts.get(holder);
    if (account === undefined) return;
    account.held -= 1;
    account.isRecalled = false;
    this.#held -= 1;
    if (wasRefused) this.#allowance.refused(this.#held);
    this.#share();
  }

  /** A thread's connections close with it. */
  forget(holder: PermitHolder): void {
    this.#held -= this.#accounts.get(holder)?.held ?? 0;
    this.#accounts.delete(holder);
    this.#share();
  }

  #share(): void {
    for (;;) {
      const [neediest] = [...this.#accounts]
        .filter(([, account]) => account.wanted > 0)
        .sort(([, a], [, b]) => a.held - b.held);
      if (neediest === undefined) return;
      const [holder, account] = neediest;
      const permits = this.#allowance.current;
      // The allowance may grow again.
      if (this.#held >= permits && permits < this.#allowance.most) this.#shareLater();
      if (this.#held >= permits) return this.#recallFor(account);
      this.#held += 1;
      account.wanted -= 1;
      account.held += 1;
      account.grantedAt = monotonicNow();
      holder.send({ type: "permit-granted", idleAllowance: idleAllowance(permits, this.#threads) });
    }
  }

  /** Asks the threads that want no more, or have clearly more, for their next idle connection. */
  #recallFor(needy: Account): void {
    for (const [holder, account] of this.#accounts) {
      const canSpare = account.wanted === 0 || account.held > needy.held + 1 || needy.held === 0;
      if (account === needy || account.held === 0 || account.isRecalled || !canSpare) continue;
      if (monotonicNow() - account.grantedAt < TENURE_MS) {
        this.#shareLater();
      } else {
        account.isRecalled = true;
        holder.send({ type: "permit-recalled" });
      }
    }
  }

  #shareLater(): void {
    if (this.#timer) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      this.#share();
    }, TENURE_MS / 2).unref();
  }
}
