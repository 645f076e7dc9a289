import type { Evidence } from "../evidence.ts";
import { type Finding, judge, newFinding } from "./finding.ts";
import { Timeline } from "./timeline.ts";

/** A Howdah process ends only when told to, and then with 0 unless it cannot reach the database. */
export function checkExits(evidence: Evidence): Finding {
  const finding = newFinding("Bad exits");
  const timeline = new Timeline(evidence);
  for (const { process, isStock, told, end, exitCode } of evidence.lives) {
    const ending = exitCode === null ? "a signal" : `exit code ${exitCode}`;
    if (!told) {
      judge(
        finding,
        isStock ? "stock node exited by itself" : undefined,
        `${process} ended by itself, with ${ending}`,
      );
    } else if (!isStock && told.signal === "SIGTERM" && exitCode !== 0) {
      // Even without a database it must leave in time, and not wait to be killed.
      const isExcused = exitCode !== null && timeline.wasCutOff(process, { start: told.at, end });
      judge(
        finding,
        isExcused ? "stopped while cut off" : undefined,
        `${process} ended with ${ending} after SIGTERM`,
      );
    }
  }
  return finding;
}
