import { setTimeout as sleep } from "node:timers/promises";

import type { ChaosDatabase } from "./database.ts";
import { now } from "./timing.ts";

const INTERVAL_MS = 250;
/** Recovery has had its time once the backlog has not shrunk for this long. */
const STALL_MS = 30_000;

/** Looks at the tables all through the run, as a later restart would hide a lock that was leaked. */
export class BacklogWatch {
  oldestLockMs = 0;
  readonly #database: ChaosDatabase;
  readonly #signal: AbortSignal;

  constructor(database: ChaosDatabase, signal: AbortSignal) {
    this.#database = database;
    this.#signal = signal;
  }

  async during<T>(work: Promise<T>): Promise<T> {
    const ended = Promise.allSettled([work]).then(() => true);
    while (!(await Promise.race([ended, sleep(INTERVAL_MS, false)]))) await this.#look();
    return work;
  }

  async untilDrained(): Promise<void> {
    let least = Infinity;
    let shrankAt = now();
    while (least > 0 && now() - shrankAt < STALL_MS) {
      await sleep(INTERVAL_MS, undefined, { signal: this.#signal });
      const pending = await this.#look();
      if (pending < least) [least, shrankAt] = [pending, now()];
    }
  }

  async #look(): Promise<number> {
    const { pending, oldestLockMs } = await this.#database.backlog();
    this.oldestLockMs = Math.max(this.oldestLockMs, oldestLockMs);
    return pending;
  }
}
