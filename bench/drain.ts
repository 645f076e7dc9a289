import { setTimeout as sleep } from "node:timers/promises";

import type { NodeProcess } from "../dev/node-process.ts";
import type { JobSpec } from "./engines/engine.ts";
import { assertEachRanOnce, FLUSH_INTERVAL_MS, type Ledger, withLedger } from "./ledger.ts";
import type { Sample, Trial } from "./scenarios/scenario.ts";

/** The queue became empty between these two readings of `process.hrtime`. */
interface Ending {
  lastSeenBusy: bigint;
  seenEmpty: bigint;
}

const SHORTEST_POLL_MS = 2;
const LONGEST_POLL_MS = 100;
const STALL_TIMEOUT_MS = 60_000;

/**
 * Adds the jobs, then measures the rate at which one worker process drains them. The time runs from
 * the first handler's start until the last job has left the queue: it leaves out the process's
 * start-up, and includes writing the results.
 */
export async function measureDrain(trial: Trial, jobs: JobSpec[]): Promise<Sample> {
  const { queue, progress } = trial;
  progress.update(0, jobs.length);
  await queue.add(jobs.map((job, n) => ({ ...job, payload: { ...job.payload, n } })));
  await queue.prepare();

  return withLedger(async (ledger) => {
    const { lastSeenBusy, seenEmpty } = await runWorker(trial, ledger, jobs.length);
    const records = ledger.read();
    assertEachRanOnce(records, jobs.length);

    const drainMs = Math.max(...records.map(({ firstStart }) => elapsedMs(firstStart, seenEmpty)));
    return {
      value: jobs.length / (drainMs / 1000),
      details: {
        drainMs,
        uncertaintyMs: elapsedMs(lastSeenBusy, seenEmpty),
        threadsUsed: records.length,
      },
    };
  });
}

async function runWorker(trial: Trial, ledger: Ledger, total: number): Promise<Ending> {
  const worker = trial.queue.startWorker(ledger.env);
  try {
    const ending = await watchUntilEmpty(trial, worker, ledger, total);
    // Every thread's last entries must reach the ledger before the thread is ended.
    await sleep(10 * FLUSH_INTERVAL_MS);
    await worker.stop();
    return ending;
  } finally {
    await worker.kill();
  }
}

async function watchUntilEmpty(
  { queue, progress, signal }: Trial,
  worker: NodeProcess,
  ledger: Ledger,
  total: number,
): Promise<Ending> {
  let lastSeenBusy = process.hrtime.bigint();
  let lastIdle = lastSeenBusy;
  let lastAdvance = lastSeenBusy;
  let started = 0;
  while (true) {
    // The answer holds for the moment of asking, however long it takes to arrive.
    const now = process.hrtime.bigint();
    if (await queue.isEmpty()) return { lastSeenBusy, seenEmpty: now };
    lastSeenBusy = now;
    worker.assertRunning();

    const count = ledger.countStarts();
    if (count === 0) lastIdle = now;
    if (count > started) {
      started = count;
      lastAdvance = now;
      progress.update(started, total);
    } else if (elapsedMs(lastAdvance, now) > STALL_TIMEOUT_MS) {
      throw new Error(`the worker stalled after ${started} of ${total} jobs:\n${worker.output()}`);
    }
    await sleep(pollDelayMs(started, total, elapsedMs(lastIdle, now)), undefined, { signal });
  }
}

/** Polls rarely while the end is far off, to leave the run alone, and often once it is near. */
function pollDelayMs(started: number, total: number, runningMs: number): number {
  if (started === 0) return LONGEST_POLL_MS / 4;
  const remainingMs = ((total - started) * runningMs) / started - FLUSH_INTERVAL_MS;
  return Math.min(Math.max(remainingMs / 4, SHORTEST_POLL_MS), LONGEST_POLL_MS);
}

function elapsedMs(from: bigint, to: bigint): number {
  return Number(to - from) / 1e6;
}
