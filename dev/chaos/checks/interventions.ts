import type { Evidence, Intervention, InterventionKind } from "../evidence.ts";
import { describeRun, type Finding, judge, newFinding } from "./finding.ts";
import { hasCompleted, runsByKey } from "./job-runs.ts";
import { Timeline } from "./timeline.ts";

/** How long a job that was already leased may take to start, on a busy machine. */
const START_LAG_MS = 500;

export const PARTICIPLES: Record<InterventionKind, string> = {
  cancel: "cancelled",
  replace: "replaced",
  remove: "removed",
};

/** The interventions that came in time to take effect, by the key of their job. */
export function withdrawals({ interventions }: Evidence): Map<number, Intervention> {
  const effective = interventions.filter(({ state }) => state !== "ended");
  return new Map(effective.map((each) => [each.key, each]));
}

export function checkCancelled(evidence: Evidence): Finding {
  return checkLateStarts(evidence, "Started after a cancel", ["cancel"]);
}

export function checkSuperseded(evidence: Evidence): Finding {
  return checkLateStarts(evidence, "Started though superseded", ["replace", "remove"]);
}

/** The last add under each job key must complete, unless it was itself removed or cancelled. */
export function checkLastAdds(evidence: Evidence): Finding {
  const finding = newFinding("Last add not run");
  const withdrawn = withdrawals(evidence);
  const completed = new Set(evidence.runs.filter(hasCompleted).map((run) => run.key));
  const keyed = evidence.jobs.filter((job) => job.jobKey !== undefined);
  for (const [jobKey, { key }] of new Map(keyed.map((job) => [job.jobKey, job]))) {
    if (completed.has(key)) continue;
    const kind = withdrawn.get(key)?.kind;
    const reason = kind && kind !== "replace" ? PARTICIPLES[kind] : undefined;
    judge(finding, reason, `job ${key}, the last under ${String(jobKey)}, never completed`);
  }
  return finding;
}

/** Once the call has returned, only the lease that it found may still lead to a start, and soon. */
function checkLateStarts(evidence: Evidence, topic: string, kinds: InterventionKind[]): Finding {
  const finding = newFinding(topic);
  const heldUp = new Timeline(evidence).heldUpByFreezes(evidence.runs);
  const runsOf = runsByKey(evidence.runs);
  for (const { kind, key, knownAt, state } of evidence.interventions) {
    if (!kinds.includes(kind)) continue;
    const late = (runsOf.get(key) ?? []).filter((run) => run.start > knownAt);
    for (const [index, run] of late.filter((each) => !heldUp.has(each)).entries()) {
      const isUnderWay = state === "leased" && index === 0 && run.start <= knownAt + START_LAG_MS;
      judge(
        finding,
        isUnderWay ? "already leased, and started at once" : undefined,
        `${describeRun(run)} was ${PARTICIPLES[kind]} by ${knownAt.toFixed(1)}, when ${state}`,
      );
    }
    for (const run of late.filter((each) => heldUp.has(each))) {
      judge(finding, "frozen while starting", describeRun(run));
    }
  }
  return finding;
}
