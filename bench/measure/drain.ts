import { setTimeout as sleep } from "node:timers/promises";

import type { NodeProcess } from "../../dev/node-process.ts";
import { nowMs, toMs } from "../clock.ts";
import type { Backlog, Queue } from "../engines/engine.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { assertEachRanOnce, FLUSH_INTERVAL_MS, type Ledger, withLedger } from "../ledger.ts";
import type { Sample, Trial } from "../scenarios/scenario.ts";
import { databaseCpuMs, residentMB } from "./process-usage.ts";
import { STALL_TIMEOUT_MS, withWorkers, type Workers } from "./workers.ts";

export interface Drain {
  backlog: Backlog;
  processes?: number;
  /** Stops a drain that lasts longer, and takes the rate up to then. */
  windowMs?: number;
  /** Called at every poll, and at the end, while the workers still run. */
  observe?: (started: number, ledger: Ledger) => void;
  /** Checks the finished ledger, and adds details to the sample. */
  inspect?: (ledger: Ledger) => Sample["details"];
}

interface Launch {
  start: (env: Record<string, string>) => NodeProcess;
  afterStart?: (workers: Workers, ledger: Ledger) => Promise<void>;
}

/** So many jobs had left the queue at this time. */
interface Ending {
  finished: number;
  at: number;
}

const SHORTEST_POLL_MS = 2;
const LONGEST_POLL_MS = 20;
const NEAR_THE_END_MS = 300;

/**
 * Adds the jobs, then measures the rate at which workers drain them. The time runs from the first
 * fetch until the last job has left the queue: it leaves out the processes' start-up, and includes
 * writing the results.
 */
export async function measureDrain(queue: Queue, trial: Trial, drain: Drain): Promise<Sample> {
  trial.progress.update(0, drain.backlog.count);
  await queue.add(drain.backlog);
  await queue.prepare();
  return run(queue, trial, drain, { start: (env) => queue.startWorker(env) });
}

/** The same, but the jobs appear once all workers run, so that none drains while others boot. */
export async function measureClusterDrain(
  queue: SharedQueue,
  trial: Trial,
  drain: Drain & { slots?: number; beforehand?: () => Promise<void> },
): Promise<Sample> {
  trial.progress.update(0, drain.backlog.count);
  await queue.prepare();
  return run(queue, trial, drain, {
    start: (env) => queue.startWorker(env, { slots: drain.slots }),
    async afterStart(workers, ledger) {
      await workers.ready(ledger);
      await drain.beforehand?.();
      await queue.table.add(drain.backlog, { analyse: true });
    },
  });
}

function run(queue: Queue, trial: Trial, drain: Drain, launch: Launch): Promise<Sample> {
  const { database, signal } = trial;
  return withLedger(async (ledger) => {
    const fleet = { count: drain.processes ?? 1, start: () => launch.start(ledger.env), signal };
    const { finished, at, fetchedAt, cpuMs, peakMB } = await withWorkers(fleet, async (workers) => {
      await launch.afterStart?.(workers, ledger);
      const cpuBefore = await databaseCpuMs(database);
      await workers.until("the first job", () => ledger.countStarts() > 0, 5);
      // A first fetch of thousands of jobs is work too, and comes before any handler starts.
      const fetchedAt = nowMs() - ((await queue.msSinceFetch?.()) ?? 0);
      const ending = await watch(queue, trial, drain, workers, ledger);
      drain.observe?.(ending.finished, ledger);
      const peakMB = ledger.readyProcesses().reduce((sum, id) => sum + residentMB(id, "VmHWM"), 0);
      return { ...ending, fetchedAt, cpuMs: (await databaseCpuMs(database)) - cpuBefore, peakMB };
    });

    const records = ledger.read();
    assertEachRanOnce(records, drain.backlog.count, finished);
    const drainMs = at - Math.min(fetchedAt, ...records.map(({ firstStart }) => toMs(firstStart)));
    return {
      value: finished / (drainMs / 1000),
      details: {
        drainMs,
        finished,
        threadsUsed: records.length,
        databaseCpuUsPerJob: (cpuMs * 1000) / finished,
        peakResidentMB: peakMB,
        ...drain.inspect?.(ledger),
      },
    };
  });
}

async function watch(
  queue: Queue,
  { progress, signal }: Trial,
  { backlog: { count: total }, windowMs = Infinity, observe }: Drain,
  workers: Workers,
  ledger: Ledger,
): Promise<Ending> {
  const began = nowMs();
  let lastAdvance = began;
  let started = 0;
  while (true) {
    workers.assertRunning();
    const count = ledger.countStarts();
    if (count > started) {
      started = count;
      lastAdvance = nowMs();
      progress.update(started, total);
      observe?.(started, ledger);
    } else if (nowMs() - lastAdvance > STALL_TIMEOUT_MS) {
      throw new Error(`the worker stalled after ${started} of ${total} jobs:\n${workers.output()}`);
    }

    // An answer holds for the moment of asking, however long it takes to arrive.
    const at = nowMs();
    // The queue is left alone while the end is far off, and asked often once it is near.
    const remainingMs = ((total - started) * (at - began)) / started - FLUSH_INTERVAL_MS;
    // The ledger lags, so the first estimates cannot rule out that a short drain is over.
    const mayBeOver = remainingMs < NEAR_THE_END_MS || at - began < 3 * FLUSH_INTERVAL_MS;
    if (mayBeOver && (await queue.isEmpty())) return { finished: total, at };
    if (at - began >= windowMs) {
      const askedAt = nowMs();
      return { finished: total - (await queue.countUnfinished()), at: askedAt };
    }
    const delayMs = Math.min(Math.max(remainingMs / 4, SHORTEST_POLL_MS), LONGEST_POLL_MS);
    await sleep(delayMs, undefined, { signal });
  }
}
