import type { Evidence, Run } from "../evidence.ts";

export interface Finding {
  /** What was found, as the summary names it. */
  topic: string;
  violations: string[];
  /** Cases that the guarantees allow, counted by their reason. */
  explained: Record<string, number>;
}

export type Check = (evidence: Evidence) => Finding;

export function newFinding(topic: string): Finding {
  return { topic, violations: [], explained: {} };
}

/** Counts a case under its reason. One without a reason is a violation. */
export function judge(finding: Finding, reason: string | undefined, description: string): void {
  if (reason === undefined) finding.violations.push(description);
  else finding.explained[reason] = (finding.explained[reason] ?? 0) + 1;
}

export function describeRun({ key, attempt, process, start, end }: Run): string {
  const ending = end === undefined ? "never ended" : `to ${end.toFixed(1)}`;
  return `job ${key} (attempt ${attempt} on ${process}, from ${start.toFixed(1)} ${ending})`;
}
