import type { Budget, Grant } from "../db/budgets.ts";

export interface Account {
  readonly task: string;
  readonly key: string;
  readonly budget: Budget;
}

interface Reading extends Account {
  readonly remaining: number;
  /** When it is worth asking the store again, on the monotonic clock. */
  staleAt: number;
  /** When some of the budget is sure to have come back. */
  readonly changesAt: number;
}

/** One task's budgets, by key. */
interface Gate {
  readonly spent: Record<string, true> | undefined;
  readonly allowances: Record<string, number>;
}

/** Each one lengthens every lease request, and leaving one out only risks giving jobs back. */
const MAX_ALLOWANCES = 200;
/** A budget may come back early, but rarely does. With thousands of keys, each is asked about less often. */
const MAX_EARLY_CHECKS = 100;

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
        changesAt: now + forMs,
      });
    return forMs;
  }

  /** The stale readings that are low enough to be checked before the next lease. Others are dropped. */
  takeStale(now: number, maxAgeMs: number): Account[] {
    const stale: Reading[] = [];
    let early = 0;
    for (const reading of this.#readings.values()) {
      if (reading.staleAt > now) continue;
      if (reading.changesAt <= now || ++early <= MAX_EARLY_CHECKS) stale.push(reading);
      else reading.staleAt = Math.min(reading.changesAt, now + maxAgeMs);
    }
    for (const { budget } of stale) this.#readings.delete(budget.bucket);
    return stale.filter(({ remaining, budget }) => remaining < budget.limit / 2);
  }

  /** When the first spent budget is sure to have room again. The polls find those that have it early. */
  nextOpening(): number {
    let first = Infinity;
    for (const { remaining, changesAt } of this.#readings.values()) {
      if (remaining === 0) first = Math.min(first, changesAt);
    }
    return first;
  }

  clear(): void {
    this.#readings.clear();
  }

  gateFor(task: string): Gate {
    const readings = [...this.#readings.values()].filter((reading) => reading.task === task);
    const spent = readings.filter(({ remaining }) => remaining === 0);
    const open = readings.filter(({ remaining }) => remaining > 0).slice(-MAX_ALLOWANCES);
    return {
      spent: spent.length > 0 ? Object.fromEntries(spent.map(({ key }) => [key, true])) : undefined,
      allowances: Object.fromEntries(open.map(({ key, remaining }) => [key, remaining])),
    };
  }
}
