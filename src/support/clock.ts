// Taken now, so that an application's fake timers do not stop the node's own clock.
const { hrtime } = process;

/** Milliseconds on a clock that never jumps, and that all threads of the process share. */
export function monotonicNow(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}

/** Node fires a timer at once if it is set for longer than this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Waits for `promise` to settle, but no longer than `ms`. Says whether it settled in time. */
export async function settlesWithin(promise: Promise<unknown>, ms: number): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ms, false)));
  const settled = (): boolean => true;
  try {
    return await Promise.race([promise.then(settled, settled), expiry]);
  } finally {
    clearTimeout(timer);
  }
}
