/** The Date header has whole seconds and takes time to arrive, so less than this is not skew. */
const TOLERANCE_MS = 5_000;

let skewMs = 0;

/** The server's time, so that a wrong clock on this device does not shift ages and charts. */
export const now = (): number => Date.now() + skewMs;

export function noteServerTime(dateHeader: string | null): void {
  const difference = Date.parse(dateHeader ?? "") - Date.now();
  if (Math.abs(difference - skewMs) > TOLERANCE_MS) skewMs = difference;
}
