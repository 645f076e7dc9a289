export const LEASE_TIMEOUT_MS = 2_000;
export const SHUTDOWN_TIMEOUT_MS = 10_000;
export const ABORT_GRACE_MS = 1_000;
/** TCP gives up on a silent peer after about two default lease timeouts. */
export const KEEPALIVE_MS = 2 * LEASE_TIMEOUT_MS;
export const HEARTBEAT_INTERVAL_MS = LEASE_TIMEOUT_MS / 8;

/** Milliseconds on the monotonic clock that all processes of the machine share. */
export function now(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}
