import { hasCode, isRefusal, SQLSTATE } from "../db/errors.ts";
import { backoffDelay } from "../support/backoff.ts";
import { monotonicNow } from "../support/clock.ts";
import type { Logger } from "../support/logger.ts";
import { RetryState } from "../support/retry-state.ts";

/** Nodes that race for a tick meet each other's locks. Only a run of that is worth a log line. */
const QUIET_CONFLICTS = 3;
const SERIALIZATION_FAILURE = "40001";

function isConflict(error: unknown): boolean {
  return hasCode(error, SQLSTATE.lockNotAvailable, SQLSTATE.deadlock, SERIALIZATION_FAILURE);
}

/** Whether the failure of one item's statement says nothing about the next item's. */
export function isItemsOwn(error: unknown): boolean {
  // A TypeError is a payload that JSON cannot hold.
  return isRefusal(error) || isConflict(error) || error instanceof TypeError;
}

/** Paces the retries of one item that fails, while the others go on. */
export class ItemRetries {
  readonly #retries: RetryState;
  #conflicts = 0;
  #retryAt: number | undefined;

  constructor(identifier: string, logger: Logger) {
    this.#retries = new RetryState(`schedule the cron item "${identifier}"`, logger);
  }

  /** Undefined unless the last try failed. */
  get retryInMs(): number | undefined {
    return this.#retryAt === undefined ? undefined : Math.max(0, this.#retryAt - monotonicNow());
  }

  failed(error: unknown): void {
    const isQuiet = isConflict(error) && ++this.#conflicts <= QUIET_CONFLICTS;
    const delayMs = isQuiet ? backoffDelay(this.#conflicts) : this.#retries.failed(error);
    this.#retryAt = monotonicNow() + delayMs;
  }

  succeeded(): void {
    this.#conflicts = 0;
    this.#retryAt = undefined;
    this.#retries.succeeded();
  }
}
