import type { RateLimit } from "../tasks/policy.ts";

/**
 * Keeps budgets of starts, on its server's clock.
 *
 * A start counts for one window. But a job starts some time after it is granted, so a grant is first a
 * reservation, which counts for the longest wait and a window after that. Once its jobs have started,
 * it is confirmed, and counts for a window from then. A node that dies in between wastes a little of
 * the budget, and can never overspend it.
 *
 * Times are rounded up to a step, so a budget is about a hundred numbers however large its limit.
 */
export interface RateStore {
  /** The result is parallel to `requests`. A request for 0 only looks. */
  reserve(requests: readonly ReserveRequest[]): Promise<Grant[]>;
  confirm(confirmations: readonly Confirmation[]): Promise<void>;
  close(): void;
}

export interface Budget {
  readonly bucket: string;
  readonly limit: number;
  readonly windowMs: number;
  readonly stepMs: number;
}

export interface ReserveRequest extends Budget {
  readonly wanted: number;
  /** The granted jobs start within this time, or not at all. */
  readonly holdMs: number;
}

export interface Grant {
  readonly granted: number;
  /** Names the reservation. */
  readonly slot: number;
  readonly remaining: number;
  /** When some of the budget next comes back; null if none is in use. */
  readonly nextInMs: number | null;
}

export interface Confirmation extends Budget {
  readonly slot: number;
  readonly reserved: number;
  readonly started: number;
}

export function budgetOf(task: string, key: string, { limit, perMs }: RateLimit): Budget {
  // The margin is for the moment between a start as the node sees it and the handler's first line.
  const windowMs = perMs + Math.ceil(Math.min(50, perMs / 50));
  return { bucket: JSON.stringify([task, key]), limit, windowMs, stepMs: Math.ceil(perMs / 100) };
}
