import { setTimeout as sleep } from "node:timers/promises";

import { nowMs } from "../clock.ts";
import type { Backlog } from "../engines/engine.ts";
import type { SharedQueue, WorkerOptions } from "../engines/shared-schema.ts";
import { assertEachRanOnce, FLUSH_INTERVAL_MS, type Span, withLedger } from "../ledger.ts";
import type { Trial } from "../scenarios/scenario.ts";
import { steadily } from "./latency.ts";
import { databaseCpuMs } from "./process-usage.ts";
import { withWorkers } from "./workers.ts";

/** A backlog that outlasts the run, and single jobs that are added while a node works on it. */
export interface Setup {
  backlog: Backlog;
  worker: WorkerOptions;
  /** What must be so before the warm-up begins, which the worker is given a minute for. */
  isReady?: () => Promise<boolean>;
  /** The backlog alone is timed for this long first. */
  aloneMs: number;
  arrivals: number;
  intervalMs: number;
  add: (n: number, index: number) => Promise<void>;
}

export interface Result {
  /** The backlog's jobs that ended before the arrivals began, and while they came. */
  alone: Span[];
  beside: Span[];
  besideMs: number;
  /** Of each arrival, in milliseconds since its add. */
  arrivals: Omit<Span, "jobNumber">[];
  /** While they came, as a share of one core. */
  databaseLoad: number;
}

const WARM_UP_MS = 1_000;
/** An arrival that has not ended by then is counted as if it just had. */
const PATIENCE_MS = 3_000;

export async function measureBesideBacklog(
  queue: SharedQueue,
  { database, signal }: Trial,
  { backlog, worker, isReady, aloneMs, arrivals, intervalMs, add }: Setup,
): Promise<Result> {
  await queue.add(backlog);
  await queue.prepare();
  return withLedger(async (ledger) => {
    const sentAt: number[] = [];
    const arrived = (): Span[] =>
      ledger.readSpans().filter(({ jobNumber }) => jobNumber >= backlog.count);
    const fleet = { count: 1, start: () => queue.startWorker(ledger.env, worker), signal };
    const { from, to, cpuMs, gaveUpAt, spans } = await withWorkers(fleet, async (workers) => {
      await workers.until("the first job", () => ledger.countStarts() > 0);
      if (isReady) await workers.until("the node was ready", isReady, 100);
      await sleep(WARM_UP_MS + aloneMs);
      const [cpuBefore, from] = [await databaseCpuMs(database), nowMs()];
      await steadily(arrivals, intervalMs, (index) =>
        add(backlog.count + sentAt.push(nowMs()) - 1, index),
      );
      const [to, cpuMs] = [nowMs(), (await databaseCpuMs(database)) - cpuBefore];
      await sleep(2 * FLUSH_INTERVAL_MS);
      await workers.until(
        "the arrivals ended",
        () => arrived().length === arrivals || nowMs() > to + PATIENCE_MS,
        100,
      );
      return { from, to, cpuMs, gaveUpAt: nowMs(), spans: arrived() };
    });

    assertEachRanOnce(ledger.read(), backlog.count + arrivals, 0);
    const endedIn = (begin: number, end: number): Span[] =>
      ledger
        .readSpans()
        .filter((span) => span.jobNumber < backlog.count && span.end >= begin && span.end < end);
    return {
      alone: endedIn(from - aloneMs, from),
      beside: endedIn(from, to),
      besideMs: to - from,
      arrivals: sentAt.map((at, index) => {
        const span = spans.find(({ jobNumber }) => jobNumber === backlog.count + index);
        return { start: (span?.start ?? gaveUpAt) - at, end: (span?.end ?? gaveUpAt) - at };
      }),
      databaseLoad: cpuMs / (to - from),
    };
  });
}
