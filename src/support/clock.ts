import { clearInterval, clearTimeout, setInterval, setTimeout } from "node:timers";

// Taken now, so that an application's fake timers do not stop the node's own clock.
const { hrtime } = process;

/** Milliseconds on a clock that never jumps, and that all threads of the process share. */
export function monotonicNow(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1e3 + nanoseconds / 1e6;
}

/** Node fires a timer at once if it is set for longer than this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Follows an application's fake timers, if its tests have installed any. Returns a function that cancels. */
export function onFakeClock(ms: number, callback: () => void): (() => void) | undefined {
  const { setTimeout: set, clearTimeout: clear } = globalThis;
  // Jest, Vitest and Sinon all mark theirs so.
  if (!("clock" in set) || ms > MAX_TIMER_MS) return undefined;
  const timer = set(callback, ms);
  return () => clear(timer);
}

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

const STALL_CHECK_MS = 10;

/** Returns a function that stops watching, and says for how long the event loop was blocked or frozen. */
export function watchForStalls(): () => number {
  let stalledMs = 0;
  let checkedAt = monotonicNow();
  const check = (): number => {
    const now = monotonicNow();
    if (now - checkedAt > 2 * STALL_CHECK_MS) stalledMs += now - checkedAt - STALL_CHECK_MS;
    checkedAt = now;
    return stalledMs;
  };
  const timer = setInterval(check, STALL_CHECK_MS);
  return () => {
    clearInterval(timer);
    return check();
  };
}
