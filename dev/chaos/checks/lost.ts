import type { Evidence, JobRow } from "../evidence.ts";
import { type Finding, judge, newFinding } from "./finding.ts";
import { PARTICIPLES, withdrawals } from "./interventions.ts";
import { hasCompleted } from "./job-runs.ts";

/** Every job must have completed, have failed for good and say why, or have been withdrawn. */
export function checkLost(evidence: Evidence): Finding {
  const { jobs, runs, final, forceUnlocked } = evidence;
  const withdrawn = withdrawals(evidence);
  const finding = newFinding("Lost");
  const completed = new Set(runs.filter(hasCompleted).map((run) => run.key));
  const rows = new Map(final.jobs.map((row) => [row.key, row]));
  const takenFromStock = new Set(forceUnlocked);

  function reasonFor(row: JobRow | undefined): string | undefined {
    if (!row || row.attempts < row.maxAttempts) return undefined;
    if (row.lastError !== null) return "failed for good, with a last_error";
    // force_unlock_workers neither gives the attempt back nor writes an error.
    return takenFromStock.has(row.key) ? "last attempt died with a stock node" : undefined;
  }

  for (const { key } of jobs.filter((job) => !completed.has(job.key))) {
    const row = rows.get(key);
    const state = row ? `is left as ${JSON.stringify(row)}` : "is gone";
    const kind = withdrawn.get(key)?.kind;
    judge(
      finding,
      kind ? PARTICIPLES[kind] : reasonFor(row),
      `job ${key} never completed, and ${state}`,
    );
  }
  return finding;
}
