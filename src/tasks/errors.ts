import { period } from "../config/values.ts";
import type { Duration } from "../config/values.ts";
import { HowdahError, messageOf } from "../support/errors.ts";

// A shared symbol and not `instanceof`, as a task file may have loaded its own copy of this module.
const WISH = Symbol.for("howdah.wish");

/** A time to run again: a date, or a duration from now. */
export type When = Date | Duration;

export type Timing = { readonly runAt: string } | { readonly delayMs: number };

export type Wish = { readonly kind: "fail" } | ({ readonly kind: "retry" | "snooze" } & Timing);

// PostgreSQL reads neither a year of six digits nor the year 0. Any past time means the same.
const [EARLIEST_MS, LATEST_MS] = [0, Date.UTC(9999, 11, 31)];

function storable(date: Date): Date {
  return new Date(Math.min(Math.max(date.getTime(), EARLIEST_MS), LATEST_MS));
}

function timingOf(when: When): Timing {
  try {
    return when instanceof Date
      ? { runAt: storable(when).toISOString() }
      : { delayMs: period(when) };
  } catch (error) {
    throw new HowdahError(
      `The time to run again ${when instanceof Date ? "is no valid date" : messageOf(error)}.`,
    );
  }
}

function wish(error: Error, value: Wish): void {
  Object.defineProperty(error, WISH, { value });
}

/** Fails the job for good, however many attempts it has left. */
export class NonRetryableError extends Error {
  override readonly name: string = "NonRetryableError";

  constructor(message: string, options?: ErrorOptions) {
    super(message, options);
    wish(this, { kind: "fail" });
  }
}

/** Fails this attempt, and has the next made at the given time in place of the backoff's. */
export class RetryError extends Error {
  override readonly name: string = "RetryError";

  constructor(message: string, options: ErrorOptions & { at: When }) {
    super(message, options);
    wish(this, { kind: "retry", ...timingOf(options.at) });
  }
}

/** Has the job run again at the given time, without spending an attempt. It is no failure. */
export class SnoozeError extends Error {
  override readonly name: string = "SnoozeError";

  constructor(until: When) {
    super("The job was snoozed");
    wish(this, { kind: "snooze", ...timingOf(until) });
  }
}

/** What a thrown value asks for, if it is one of the errors above. */
export function wishOf(thrown: unknown): Wish | undefined {
  try {
    return (thrown as { [WISH]?: Wish } | null | undefined)?.[WISH];
  } catch {
    return undefined;
  }
}
