import { RetryState } from "../../support/retry-state.ts";
import { Loop } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";

/** Between the steps of a long piece of work, so that other chores get the connection. */
export const BREATHER_MS = 20;

/**
 * Repeats a step, which returns the time until the next. After a failure that time is a backoff.
 * `activity` completes the sentence "Cannot …".
 */
export function chore(
  activity: string,
  { logger }: NodeContext,
  step: () => Promise<number>,
): Loop {
  const retries = new RetryState(activity, logger);
  return new Loop(() => retries.attempt(step));
}
