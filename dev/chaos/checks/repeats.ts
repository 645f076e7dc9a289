import type { Evidence, Run } from "../evidence.ts";
import { describeRun, type Finding, judge, newFinding } from "./finding.ts";
import { hasFailed } from "./job-runs.ts";
import { Timeline } from "./timeline.ts";

/** A job may run again only after a failure, or if a fault took it from the process that ran it. */
export function checkRepeats(evidence: Evidence): Finding {
  const finding = newFinding("Run again");
  const timeline = new Timeline(evidence);
  const singleAttempt = new Set(
    evidence.jobs.filter((job) => job.maxAttempts === 1).map((job) => job.key),
  );
  const latest = new Map<number, Run>();
  const heldUp = timeline.heldUpByFreezes(evidence.runs);

  for (const run of evidence.runs) {
    const earlier = latest.get(run.key);
    latest.set(run.key, run);
    if (!earlier) continue;
    const description = `${describeRun(run)} repeats ${describeRun(earlier)}`;
    if (singleAttempt.has(run.key)) {
      finding.violations.push(`${description}, with maxAttempts 1`);
    } else if (heldUp.has(run) && lostWhileStarting(run, earlier, timeline)) {
      judge(finding, "frozen past the lease while starting", description);
      latest.set(run.key, earlier);
    } else if (!isRetry(earlier, timeline.endOf(earlier), run)) {
      judge(finding, timeline.lossOf(earlier, run.start)?.cause, description);
    }
  }
  return finding;
}

/** The job went to a peer between the thread's claim and the handler's first line. */
function lostWhileStarting(run: Run, other: Run, timeline: Timeline): boolean {
  const silence = timeline.silenceDuring(run);
  return silence !== undefined && other.start >= silence.reapableFrom;
}

function isRetry(earlier: Run, endedAt: number, run: Run): boolean {
  return hasFailed(earlier) && endedAt <= run.start && run.attempt > earlier.attempt;
}
