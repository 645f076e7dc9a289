import { formatTable } from "../table.ts";
import type { Run } from "./queue.ts";

export function assertEachRanOnce(jobIds: string[], runs: Run[]): void {
  const wrong = jobIds.filter((id) => runs.filter((run) => run.jobId === id).length !== 1);
  if (wrong.length > 0) throw new Error(`these jobs did not run exactly once: ${wrong.join(", ")}`);
}

export function formatSummary(runs: Run[]): string {
  const firstStart = Math.min(...runs.map((run) => run.finishedAt.getTime() - run.milliseconds));
  const lastFinish = Math.max(...runs.map((run) => run.finishedAt.getTime()));
  const seconds = ((lastFinish - firstStart) / 1000).toFixed(1);
  return [
    tableByTask(runs),
    tableByThread(runs),
    `All ${runs.length} jobs ran exactly once, in ${seconds} s.`,
  ].join("\n");
}

function tableByTask(runs: Run[]): string {
  const rows = groupBy(runs, (run) => `${run.task} (${run.kind})`).map(([task, group]) => {
    const total = group.reduce((sum, run) => sum + run.milliseconds, 0);
    return [task, group.length, `${Math.round(total / group.length)} ms`];
  });
  return formatTable(["Task", "Jobs", "Mean time"], rows);
}

function tableByThread(runs: Run[]): string {
  const kinds = groupBy(runs, (run) => run.kind).map(([kind]) => kind);
  const rows = groupBy(runs, (run) => `${run.node}, thread ${run.thread}`).map(([place, group]) => [
    place,
    ...kinds.map((kind) => group.filter((run) => run.kind === kind).length),
  ]);
  return formatTable(["Ran on", ...kinds.map((kind) => `${kind} jobs`)], rows);
}

function groupBy(runs: Run[], keyOf: (run: Run) => string): [string, Run[]][] {
  const keys = [...new Set(runs.map(keyOf))].sort();
  return keys.map((key) => [key, runs.filter((run) => keyOf(run) === key)]);
}
