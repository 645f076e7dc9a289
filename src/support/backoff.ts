export interface BackoffRange {
  readonly firstMs: number;
  readonly maxMs: number;
}

const RECONNECT_BACKOFF: BackoffRange = { firstMs: 50, maxMs: 2_000 };

/** Doubles with each failure. The jitter keeps nodes that failed together from retrying together. */
export function backoffDelay(
  failures: number,
  { firstMs, maxMs }: BackoffRange = RECONNECT_BACKOFF,
  jitter: number = Math.random(),
): number {
  const ceiling = Math.min(maxMs, firstMs * 2 ** Math.max(0, failures - 1));
  return (ceiling * (1 + jitter)) / 2;
}
