import type { Evidence, Run } from "../evidence.ts";
import { describeRun, type Finding, judge, newFinding } from "./finding.ts";
import { hasFailed } from "./job-runs.ts";
import { Timeline } from "./timeline.ts";

/** Runs of one queue may overlap only if the earlier one's node was silent past its lease. */
export function checkOverlaps(evidence: Evidence): Finding {
  const finding = newFinding("Queue overlaps");
  const timeline = new Timeline(evidence);
  for (const [queue, runs] of runsByQueue(evidence)) {
    let running: Run[] = [];
    for (const run of runs) {
      running = running.filter((other) => timeline.endOf(other) > run.start);
      for (const other of running) {
        const silence = timeline.silenceDuring(other) ?? timeline.silenceDuring(run);
        const reason = silence && silence.start <= run.start ? silence.cause : undefined;
        judge(finding, reason, `in ${queue}, ${describeRun(run)} overlaps ${describeRun(other)}`);
      }
      running.push(run);
    }
  }
  return finding;
}

/** Jobs of one queue start in the order in which they were added, until a failure moves one back. */
export function checkOrder(evidence: Evidence): Finding {
  const finding = newFinding("Queue misorder");
  const timeline = new Timeline(evidence);
  // A replacement races with the bursts, so its key says nothing of its place.
  const jobs = evidence.jobs.filter((job) => job.replaces === undefined);
  for (const [queue, runs] of runsByQueue({ ...evidence, jobs })) {
    const failedKeys = new Set<number>();
    const latestIndex = new Map<number, number>();
    let furthest: Run | undefined;
    for (const [index, run] of runs.entries()) {
      const earlierIndex = latestIndex.get(run.key);
      const ahead =
        earlierIndex === undefined ? furthest : overtaker(runs.slice(earlierIndex, index));
      if (ahead && ahead.key > run.key && !failedKeys.has(run.key)) {
        const silence = timeline.silenceDuring(run) ?? timeline.silenceDuring(ahead);
        judge(
          finding,
          silence?.cause,
          `in ${queue}, ${describeRun(ahead)} overtook ${describeRun(run)}`,
        );
      }
      if (hasFailed(run)) failedKeys.add(run.key);
      if (!furthest || run.key > furthest.key) furthest = run;
      latestIndex.set(run.key, index);
    }
  }
  return finding;
}

/**
 * Takes the runs from a job's lost one up to its repeat. The node that lost the job may have gone on
 * to later ones before writing the result, but any other has to begin with it.
 */
function overtaker([lost, ...since]: readonly Run[]): Run | undefined {
  return lost && since.find((run) => run.key > lost.key && run.process !== lost.process);
}

function runsByQueue({ jobs, runs }: Evidence): Map<string, Run[]> {
  const queueOf = new Map(jobs.map((job) => [job.key, job.queue]));
  const byQueue = new Map<string, Run[]>();
  for (const run of runs) {
    const queue = queueOf.get(run.key);
    if (!queue) continue;
    if (!byQueue.has(queue)) byQueue.set(queue, []);
    byQueue.get(queue)?.push(run);
  }
  return byQueue;
}
