// `howdah doctor --json` prints a Report, so its fields, check names and codes are public.

export interface Command {
  readonly language: "sql" | "shell" | "redis";
  readonly text: string;
}

export interface Finding {
  readonly code: string;
  /** A problem keeps jobs from running. A warning is something that nodes work in spite of. */
  readonly severity: "problem" | "warning";
  readonly message: string;
  readonly cure: string;
  /** To be run one at a time, in order. */
  readonly commands: readonly Command[];
}

export interface CheckResult {
  readonly name: string;
  /** "skipped" if the check does not apply, and "unknown" if it could not finish. */
  readonly status: "ok" | "warning" | "problem" | "skipped" | "unknown";
  readonly summary: string;
  readonly findings: readonly Finding[];
}

export interface Report {
  /** Whether no finding is a problem. */
  readonly ok: boolean;
  readonly problems: number;
  readonly warnings: number;
  readonly checks: readonly CheckResult[];
}

/** What a check returns. */
export interface Verdict {
  readonly summary: string;
  readonly findings?: readonly Finding[];
  readonly status?: "skipped" | "unknown";
}

export function skipped(summary: string): Verdict {
  return { summary, status: "skipped" };
}

type MakeFinding = (code: string, message: string, cure: string, ...commands: Command[]) => Finding;

function findingOf(severity: Finding["severity"]): MakeFinding {
  return (code, message, cure, ...commands) => ({ code, severity, message, cure, commands });
}

export const problem = findingOf("problem");
export const warning = findingOf("warning");

export function resultOf(name: string, { summary, findings = [], status }: Verdict): CheckResult {
  const worst = (["problem", "warning"] as const).find((each) => count(findings, each) > 0);
  return { name, status: status ?? worst ?? "ok", summary, findings };
}

export function reportOf(checks: readonly CheckResult[]): Report {
  const findings = checks.flatMap((check) => check.findings);
  const problems = count(findings, "problem");
  return { ok: problems === 0, problems, warnings: count(findings, "warning"), checks };
}

function count(findings: readonly Finding[], severity: Finding["severity"]): number {
  return findings.filter((finding) => finding.severity === severity).length;
}
