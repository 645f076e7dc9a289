import { vi } from "vitest";

/** Resolves with the first truthy value of `condition`. */
export const until = (condition, timeout = 30_000) =>
  vi.waitUntil(condition, { timeout, interval: 20 });

/** A promise that a test resolves by hand. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}
