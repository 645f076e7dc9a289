import type { Evidence, Run } from "../evidence.ts";
import { describeRun, type Finding, judge, newFinding } from "./finding.ts";
import { withdrawals } from "./interventions.ts";
import { hasFailed, runsByKey } from "./job-runs.ts";
import { Timeline } from "./timeline.ts";

/**
 * A job pays an attempt only for a failure of its own, for dying with a stock node, or for a crash
 * after the one that it is forgiven. So a neighbour's cancel or timeout costs it nothing.
 */
export function checkAttempts(evidence: Evidence): Finding {
  const finding = newFinding("Paid an attempt");
  const timeline = new Timeline(evidence);
  const runsOf = runsByKey(evidence.runs);

  function excuseFor(run: Run, unexplained: number): string | undefined {
    const losses = timeline.lossesDuring({ start: evidence.addedAt[run.key] ?? 0, end: run.start });
    const ofStock = evidence.forceUnlocked.filter((key) => key === run.key).length + losses.stock;
    if (unexplained <= ofStock) return "died with a stock node";
    return unexplained <= ofStock + losses.howdah - 1 ? "a second crash" : undefined;
  }

  for (const runs of runsOf.values()) {
    for (const [index, run] of runs.entries()) {
      const unexplained = run.attempt - 1 - runs.slice(0, index).filter(isOwnFailure).length;
      if (unexplained <= 0) continue;
      const description = `${describeRun(run)} has paid ${unexplained} more than it has failed`;
      judge(finding, excuseFor(run, unexplained), description);
    }
  }

  // What a last attempt has paid shows only in the row that it leaves.
  const withdrawn = withdrawals(evidence);
  for (const { key, attempts, maxAttempts, lastError } of evidence.final.jobs) {
    if (attempts < maxAttempts || lastError === null || withdrawn.has(key)) continue;
    const runs = runsOf.get(key) ?? [];
    if (runs.some(isOwnFailure)) continue;
    const last = runs.at(-1);
    const losses = timeline.lossesDuring({ start: evidence.addedAt[key] ?? 0, end: Infinity });
    const wasLost =
      last && maxAttempts === 1
        ? timeline.lossOf(last, Infinity)
        : losses.howdah + losses.stock > 0;
    const reason = wasLost ? "last attempt lost with its node" : undefined;
    judge(finding, reason, `job ${key} never failed, but is left with "${lastError}"`);
  }
  return finding;
}

/** A handler that throws because its node was fenced or is stopping has done nothing wrong. */
function isOwnFailure(run: Run): boolean {
  return hasFailed(run) && (run.abort === undefined || run.abort.cause === "timeout");
}
