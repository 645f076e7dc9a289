// How many connections a node holds. docs/database.md gives users the same numbers.

/** To listen and send heartbeats, to lease, to write results, and for chores. */
export const OWN_CONNECTIONS = 4;
/** Where connections are scarce, results and chores use that of the leases. */
export const LEAST_OWN_CONNECTIONS = 2;
/** For heartbeats while the main thread is blocked, or in place of a connection that hangs. */
export const SPARE_CONNECTIONS = 1;
/** Its own, so that no amount of admin traffic can take a connection from the leasing. */
export const ADMIN_CONNECTIONS = 3;

/** With fewer than this, handlers need the connections more than results and chores do. */
const AMPLE_LIMIT = 10;

export interface ConnectionBudget {
  readonly isScarce: boolean;
  readonly forHandlers: number;
}

/** `limit` is the most that the server allows. */
export function budgetWithin(limit: number, maxPoolSize: number): ConnectionBudget {
  const own = limit < AMPLE_LIMIT ? LEAST_OWN_CONNECTIONS : OWN_CONNECTIONS;
  const left = limit - own - SPARE_CONNECTIONS;
  return { isScarce: limit < AMPLE_LIMIT, forHandlers: Math.max(1, Math.min(maxPoolSize, left)) };
}
