import type { QueueLayout } from "../engines/engine.ts";
import type { Span } from "../ledger.ts";

/** Throws unless each queue's jobs ran one at a time, in order, with none passed over. */
export function assertQueuesInOrder(spans: Span[], { count, run }: QueueLayout): void {
  const latest = new Map<number, Span>();
  for (const span of spans.toSorted((a, b) => a.start - b.start)) {
    const queue = Math.floor(span.jobNumber / run) % count;
    const before = latest.get(queue);
    const expected = before ? successor(before.jobNumber, { count, run }) : queue * run;
    if (span.jobNumber !== expected) {
      throw new Error(`queue ${queue} ran job ${span.jobNumber} when job ${expected} was next`);
    }
    if (before && span.start < before.end) {
      throw new Error(
        `jobs ${before.jobNumber} and ${span.jobNumber} of queue ${queue} overlapped`,
      );
    }
    latest.set(queue, span);
  }
}

function successor(jobNumber: number, { count, run }: QueueLayout): number {
  const endsRun = (jobNumber + 1) % run === 0;
  return jobNumber + 1 + (endsRun ? (count - 1) * run : 0);
}
