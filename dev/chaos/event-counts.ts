import { runsByKey } from "./checks/job-runs.ts";
import type { Evidence, Intervention, Run } from "./evidence.ts";
import { ABORT_GRACE_MS } from "./timing.ts";

/** How many interventions found their job in each state, and how the handlers took their signals. */
export function countEvents({ jobs, runs, interventions }: Evidence): Map<string, number> {
  const runsOf = runsByKey(runs);
  const events = [
    ...interventions.map(
      (each) => `Calls to ${each.kind} a job: ${stateFound(each, runsOf.get(each.key) ?? [])}`,
    ),
    ...runs.flatMap(({ key, abort, end = Infinity }) => {
      if (abort?.cause === "timeout") return `Timeouts: ${String(jobs[key]?.task)}`;
      if (abort?.cause !== "cancel") return [];
      return `Cancelled handlers: ${end - abort.at < ABORT_GRACE_MS ? "ended in the grace" : "outlasted it"}`;
    }),
  ];
  const counts = new Map<string, number>();
  for (const event of events.sort()) counts.set(event, (counts.get(event) ?? 0) + 1);
  return counts;
}

function stateFound({ state, sentAt, knownAt }: Intervention, runs: readonly Run[]): string {
  if (state !== "leased") return state;
  const started = runs.filter((run) => run.start <= knownAt);
  if (started.length === 0) return "prefetched";
  return started.some(({ end = Infinity }) => end >= sentAt) ? "running" : "leased, after a run";
}
