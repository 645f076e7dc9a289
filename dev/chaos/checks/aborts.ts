import type { Evidence, Run } from "../evidence.ts";
import { ABORT_GRACE_MS } from "../timing.ts";
import { describeRun, type Finding, judge, newFinding } from "./finding.ts";
import { withdrawals } from "./interventions.ts";
import { Timeline } from "./timeline.ts";

/** How long a healthy node may take to act on a timeout or a cancel, on a busy machine. */
const ABORT_LAG_MS = 750;
/** A job's clock starts with its claim, a moment before its record does. */
const CLAIM_LAG_MS = 100;

/** A signal fires only for the job's own timeout or cancel, or because of what befell its node. */
export function checkWrongAborts(evidence: Evidence): Finding {
  const finding = newFinding("Wrongly stopped");
  const timeline = new Timeline(evidence);
  const heldUp = timeline.heldUpByFreezes(evidence.runs);
  const withdrawn = withdrawals(evidence);
  const timeouts = timeoutsByKey(evidence);

  function isDeserved(run: Run, { cause, at }: NonNullable<Run["abort"]>): boolean {
    if (cause === "timeout") {
      const timeoutMs = timeouts.get(run.key);
      if (timeoutMs === undefined) return false;
      return at - run.start >= timeoutMs - CLAIM_LAG_MS || heldUp.has(run);
    }
    if (cause === "cancel") {
      const intervention = withdrawn.get(run.key);
      return intervention?.kind === "cancel" && intervention.sentAt <= at;
    }
    if (cause === "fenced") return timeline.lossOf(run, at) !== undefined;
    const { told, isStock } = timeline.lifeOf(run.process);
    return isStock || (told !== undefined && told.at <= at);
  }

  for (const run of evidence.runs) {
    if (!run.abort || isDeserved(run, run.abort)) continue;
    const { cause, at } = run.abort;
    finding.violations.push(`${describeRun(run)} got its signal at ${at.toFixed(1)}: ${cause}`);
  }
  return finding;
}

/** A timeout or a cancel reaches the handler on a Howdah node, and ends its statement. */
export function checkMissedAborts(evidence: Evidence): Finding {
  const finding = newFinding("Not stopped");
  const timeline = new Timeline(evidence);
  const withdrawn = withdrawals(evidence);
  const timeouts = timeoutsByKey(evidence);

  /** `isNetworked` if the node cannot do it without the database. */
  function demand(run: Run, what: string, due: number, doneAt: number, isNetworked: boolean): void {
    if (doneAt <= due + ABORT_LAG_MS) return;
    const span = { start: due, end: due + ABORT_LAG_MS };
    const hindrance = isNetworked
      ? timeline.outageDuring(run.process, span)
      : timeline.freezeDuring(run.process, { ...span, start: run.start });
    judge(finding, hindrance?.kind, `${describeRun(run)} outlasted ${what}, at ${due.toFixed(1)}`);
  }

  for (const run of evidence.runs) {
    const life = timeline.lifeOf(run.process);
    if (life.isStock) continue;
    const signalledAt = run.abort?.at ?? timeline.endOf(run);
    const timeoutMs = timeouts.get(run.key);
    if (timeoutMs !== undefined)
      demand(run, "its timeout", run.start + timeoutMs, signalledAt, false);
    const intervention = withdrawn.get(run.key);
    if (intervention?.kind === "cancel") {
      demand(run, "its cancel", Math.max(run.start, intervention.knownAt), signalledAt, true);
    }
    if (run.abort && timeline.isInStatement(run)) {
      const due = run.abort.at + ABORT_GRACE_MS;
      demand(run, "the grace for its statement", due, run.end ?? life.end, true);
    }
  }
  return finding;
}

function timeoutsByKey({ jobs, timeouts }: Evidence): Map<number, number | undefined> {
  return new Map(
    jobs.filter(({ task }) => task in timeouts).map((job) => [job.key, timeouts[job.task]]),
  );
}
