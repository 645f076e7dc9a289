import type { Evidence } from "../evidence.ts";
import { type Finding, newFinding } from "./finding.ts";

/** No handler takes more than a moment, and no fault with its aftermath lasts this long. */
const LONGEST_LOCK_MS = 30_000;

/** In the end nothing may be locked, or waiting to run. */
export function checkStranded({ settled, final, oldestLockMs, forceUnlocked }: Evidence): Finding {
  const finding = newFinding("Stranded");
  const problems = [settled, final].flatMap(({ jobs, queueLocks }) => [
    ...jobs.flatMap(({ key, lockedBy, attempts, maxAttempts }) => {
      if (lockedBy !== null) return `job ${key} is locked by ${lockedBy}`;
      return attempts < maxAttempts ? `job ${key} is still waiting` : [];
    }),
    ...queueLocks.map(({ queue, lockedBy }) => `${queue} is locked by ${lockedBy}`),
  ]);
  finding.violations = [...new Set(problems)];
  if (oldestLockMs > LONGEST_LOCK_MS) {
    finding.violations.push(`a Howdah node held a lock for ${Math.round(oldestLockMs)} ms`);
  }
  if (forceUnlocked.length > 0) {
    finding.explained["stock node, freed by force_unlock_workers"] = forceUnlocked.length;
  }
  return finding;
}
