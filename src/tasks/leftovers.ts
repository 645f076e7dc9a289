import { cancelStatement } from "../db/cancel.ts";
import type { Backend } from "../db/cancel.ts";
import { settlesWithin } from "../support/clock.ts";

/** Work outside the process, which would go on if the thread that began it were ended. */
export type Leftover =
  { readonly backend: Backend | undefined } | { readonly processGroup: number };

/** Makes a leftover known beyond its thread. Returns a function that says it has gone. */
export type LeftoverWatcher = (leftover: Leftover) => () => void;

const CANCEL_WAIT_MS = 500;

export async function stopLeftover(leftover: Leftover): Promise<void> {
  if ("processGroup" in leftover) signalGroup(leftover.processGroup, "SIGKILL");
  else await settlesWithin(cancelStatement(leftover.backend), CANCEL_WAIT_MS);
}

export function signalGroup(leaderId: number, signal: NodeJS.Signals): void {
  try {
    process.kill(process.platform === "win32" ? leaderId : -leaderId, signal);
  } catch {
    // All its processes have ended.
  }
}
