import type { Evidence, Fault, Life } from "../evidence.ts";
import { type Finding, judge, newFinding } from "./finding.ts";

/** A Howdah process ends only when told to, and then with 0 unless the database is out of reach. */
export function checkExits({ lives, faults }: Evidence): Finding {
  const finding = newFinding("Bad exits");
  for (const life of lives) {
    const { process, isStock, told, exitCode } = life;
    const ending = exitCode === null ? "a signal" : `exit code ${exitCode}`;
    if (!told) {
      const reason = isStock ? "stock node exited by itself" : undefined;
      judge(finding, reason, `${process} ended by itself, with ${ending}`);
    } else if (!isStock && told.signal === "SIGTERM" && exitCode !== 0) {
      // Even without a database it must leave in time, and not wait to be killed.
      const isExcused =
        exitCode !== null && faults.some((fault) => spoilsShutdown(fault, life, told.at));
      const reason = isExcused ? "stopped while cut off" : undefined;
      judge(finding, reason, `${process} ended with ${ending} after SIGTERM`);
    }
  }
  return finding;
}

/** An outage that is over by the middle of a shutdown leaves time to reconnect and write. */
function spoilsShutdown(fault: Fault, life: Life, toldAt: number): boolean {
  const isOutage =
    fault.kind === "database crash" ||
    (fault.kind === "partition" && fault.process === life.process);
  return isOutage && fault.start <= life.end && fault.end >= (toldAt + life.end) / 2;
}
