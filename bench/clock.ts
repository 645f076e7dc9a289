/** Milliseconds on the monotonic clock that all processes of a machine share. */
export function nowMs(): number {
  return toMs(process.hrtime.bigint());
}

export function toMs(nanoseconds: bigint): number {
  return Number(nanoseconds) / 1e6;
}
