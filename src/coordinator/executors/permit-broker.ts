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
export function idleAllowance(permits: number, threads: number): number {
  return threads === 1 ? permits : Math.max(1, Math.floor((permits - 1) / (threads - 1)));
}

/** Shares the `maxPoolSize` connections for handlers among the threads, as they ask for them. */
export class PermitBroker {
  readonly #accounts = new Map<PermitHolder, Account>();
  #free: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(permits: number) {
    this.#free = permits;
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

  returned(holder: PermitHolder): void {
    const account = this.#accounts.get(holder);
    if (account === undefined) return;
    account.held -= 1;
    account.isRecalled = false;
    this.#free += 1;
    this.#share();
  }

  /** A thread's connections close with it. */
  forget(holder: PermitHolder): void {
    this.#free += this.#accounts.get(holder)?.held ?? 0;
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
      if (this.#free === 0) return this.#recallFor(account);
      this.#free -= 1;
      account.wanted -= 1;
      account.held += 1;
      account.grantedAt = monotonicNow();
      holder.send({ type: "permit-granted" });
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
