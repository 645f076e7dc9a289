import type { Evidence } from "../evidence.ts";
import { type Finding, judge, newFinding } from "./finding.ts";

/** The squares of 1 to 4, and the signal's 100. */
const EXPECTED_WRITES = "first=0,last=130";

/** No stored step runs again, each transaction writes exactly once, and no parent is left waiting. */
export function checkWorkflows({ workflows = [] }: Evidence): Finding {
  const finding = newFinding("Workflows");
  for (const { flow, writes, runs, hasSteps } of workflows) {
    const isWhole = writes.join() === EXPECTED_WRITES && runs.length > 0 && !hasSteps;
    const left = hasSteps ? ", and has not ended" : "";
    judge(
      finding,
      isWhole ? "ended, with each write once" : undefined,
      `workflow ${flow} wrote [${writes.join()}]${left}`,
    );
    for (const { wasHeld } of runs.filter((run) => run.wasRecorded)) {
      judge(
        finding,
        wasHeld ? undefined : "step begun by a node given up for dead",
        `workflow ${flow} ran a stored step again`,
      );
    }
  }
  return finding;
}
