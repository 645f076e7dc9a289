/** In milliseconds, by task. */
export const TIMEOUTS: Record<string, number>;
