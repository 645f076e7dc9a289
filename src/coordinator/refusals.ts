import { monotonicNow } from "../support/clock.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { NodeContext } from "./context.ts";

/**
 * An outage passes, but a database that keeps refusing a statement will not start to accept it. A
 * node in that state must not sit there looking alive: after one lease timeout it gives up.
 */
export class Refusals {
  readonly #activity: string;
  readonly #context: NodeContext;
  #since: number | undefined;

  constructor(activity: string, context: NodeContext) {
    this.#activity = activity;
    this.#context = context;
  }

  refused(error: unknown): void {
    const now = monotonicNow();
    if (now - (this.#since ??= now) < this.#context.settings.leaseTimeout) return;
    const message = `The database keeps refusing to ${this.#activity}: ${messageOf(error)}`;
    this.#context.giveUp(new HowdahError(message));
  }

  accepted(): void {
    this.#since = undefined;
  }
}
