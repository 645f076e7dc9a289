import { backoffDelay } from "./backoff.ts";
import { monotonicNow } from "./clock.ts";
import { codeOf, messageOf } from "./errors.ts";
import type { Logger } from "./logger.ts";

const REMINDER_MS = 30_000;

/** Follows one activity that may fail for a long time: paces its retries, and logs sparingly. */
export class RetryState {
  readonly #activity: string;
  readonly #logger: Logger;
  #failures = 0;
  #loggedAt = -Infinity;
  #cause: string | undefined;

  /** `activity` completes the sentence "Cannot …". */
  constructor(activity: string, logger: Logger) {
    this.#activity = activity;
    this.#logger = logger;
  }

  /** What is wrong now, if anything. */
  get cause(): string | undefined {
    return this.#cause;
  }

  get failures(): number {
    return this.#failures;
  }

  /** Returns how long to wait before trying again. */
  failed(error: unknown): number {
    this.#failures += 1;
    // Only the message: a database error's detail can quote a row, and so a payload.
    this.#cause = `Cannot ${this.#activity}: ${messageOf(error)}`;
    const now = monotonicNow();
    if (this.#failures === 1 || now - this.#loggedAt >= REMINDER_MS) {
      this.#loggedAt = now;
      this.#logger.error(this.#cause, { code: codeOf(error), failures: this.#failures });
    }
    return backoffDelay(this.#failures);
  }

  /** Runs a step of a `Loop`. If it fails, the wait until the next is a backoff. */
  async attempt(step: () => Promise<number>): Promise<number> {
    try {
      const waitMs = await step();
      this.succeeded();
      return waitMs;
    } catch (error) {
      return this.failed(error);
    }
  }

  succeeded(): void {
    if (this.#failures === 0) return;
    this.#logger.info(`Able to ${this.#activity} again`, { failures: this.#failures });
    this.#failures = 0;
    this.#cause = undefined;
  }
}
