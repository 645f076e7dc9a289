import type { Budget, Confirmation, Grant, ReserveRequest } from "../db/budgets.ts";
import type { RateLimit } from "../tasks/policy.ts";

/** Names a reservation's twin, where there is one: see backed-store.ts. */
interface Backed {
  readonly backupSlot?: number;
}

export type StoreGrant = Grant & Backed;
export type StoreConfirmation = Confirmation & Backed;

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
  reserve(requests: readonly ReserveRequest[]): Promise<StoreGrant[]>;
  confirm(confirmations: readonly StoreConfirmation[]): Promise<void>;
  close(): void;
}

export function budgetOf(task: string, key: string, { limit, perMs }: RateLimit): Budget {
  // The margin is for the moment between a start as the node sees it and the handler's first line.
  const windowMs = perMs + Math.ceil(Math.min(50, perMs / 50));
  return { bucket: JSON.stringify([task, key]), limit, windowMs, stepMs: Math.ceil(perMs / 100) };
}
