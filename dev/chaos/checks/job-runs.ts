import type { Run } from "../evidence.ts";

/** Each job's runs, in the order given. */
export function runsByKey(runs: readonly Run[]): Map<number, Run[]> {
  const byKey = new Map<number, Run[]>();
  for (const run of runs) {
    if (!byKey.has(run.key)) byKey.set(run.key, []);
    byKey.get(run.key)?.push(run);
  }
  return byKey;
}

/** Whatever a handler does after its timeout, the attempt has failed. */
export function hasFailed({ outcome, abort }: Run): boolean {
  return outcome === "failed" || abort?.cause === "timeout";
}

export function hasCompleted(run: Run): boolean {
  return run.outcome === "done" && !hasFailed(run);
}
