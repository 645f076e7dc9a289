import type { Activity } from "./replies.ts";

export interface Timeline {
  readonly times: number[];
  /** Both are rates, in jobs a second. */
  readonly completed: number[];
  readonly failed: number[];
  /** The greatest in each interval, or null if no node sampled it. */
  readonly depth: (number | null)[];
}

/** Spreads the samples over even intervals. The step under way is left out: it would be a dip. */
export function timelineOf(
  { samples, stepSeconds }: Activity,
  nowMs: number,
  spanSeconds: number,
  stepsInInterval = 1,
): Timeline {
  const seconds = stepSeconds * stepsInInterval;
  const length = Math.floor(spanSeconds / seconds);
  const first = Math.floor(nowMs / 1000 / seconds) - length;
  const times = Array.from({ length }, (_, index) => (first + index) * seconds * 1000);
  const [completed, failed] = [times.map(() => 0), times.map(() => 0)];
  const depth = times.map((): number | null => null);

  for (const sample of samples) {
    const index = Math.floor(Date.parse(sample.at) / 1000 / seconds) - first;
    if (index < 0 || index >= length) continue;
    completed[index] = (completed[index] ?? 0) + sample.completed / seconds;
    failed[index] = (failed[index] ?? 0) + sample.failed / seconds;
    if (sample.depth !== null) depth[index] = Math.max(depth[index] ?? 0, sample.depth);
  }
  return { times, completed, failed, depth };
}
