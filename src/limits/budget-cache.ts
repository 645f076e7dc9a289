import type { Budget, Grant } from "../db/budgets.ts";
import type { RateGate } from "../db/lease.ts";

export interface Account {
  readonly task: string;
  readonly key: string;
  readonly budget: Budget;
}

interface Reading extends Account {
  readonly remaining: number;
  /** When it is worth asking the store again, on the monotonic clock. */
  readonly staleAt: number;
}

/** Each one lengthens every lease request, and leaving one out only risks giving jobs back. */
const MAX_ALLOWANCES = 200;

/** What a node last heard of each budget, so that it does not lease jobs that cannot start. */
export class BudgetCache {
  readonly #readings = new Map<string, Reading>();

  /** Returns how long the reading holds. */
  record(account: Account, { remaining, nextInMs }: Grant, now: number, maxAgeMs: number): number {
    const { bucket, windowMs } = account.budget;
    // A reservation lapses later than the starts that will replace it.
    const forMs = Math.min(nextInMs ?? 0, windowMs);
    this.#readings.delete(bucket);
    if (forMs > 0)
      this.#readings.set(bucket, {
        ...account,
        remaining,
        staleAt: now + Math.min(forMs, maxAgeMs),
      });
    return forMs;
  }

  /** The stale readings that are low enough to be checked before the next lease. Others are dropped. */
  takeStale(now: number): Account[] {
    const stale = [...this.#readings.values()].filter((reading) => reading.staleAt <= now);
    for (const { budget } of stale) this.#readings.delete(budget.bucket);
    return stale.filter(({ remaining, budget }) => remaining < budget.limit / 2);
  }

  /** When the first spent budget may have room again. */
  nextOpening(): number {
    let first = Infinity;
    for (const { remaining, staleAt } of this.#readings.values()) {
      if (remaining === 0) first = Math.min(first, staleAt);
    }
    return first;
  }

  gateFor(task: string): Pick<RateGate, "spent" | "allowances"> {
    const readings = [...this.#readings.values()].filter((reading) => reading.task === task);
    const spent = readings.filter(({ remaining }) => remaining === 0);
    const open = readings.filter(({ remaining }) => remaining > 0).slice(-MAX_ALLOWANCES);
    return {
      spent: spent.length > 0 ? Object.fromEntries(spent.map(({ key }) => [key, true])) : undefined,
      allowances: Object.fromEntries(open.map(({ key, remaining }) => [key, remaining])),
    };
  }
}
