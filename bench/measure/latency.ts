import { setTimeout as sleep } from "node:timers/promises";

import { nowMs } from "../clock.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { assertEachRanOnce, type Ledger, withLedger } from "../ledger.ts";
import type { Sample, Trial } from "../scenarios/scenario.ts";
import { mean, percentile, summarise } from "../statistics.ts";
import { withWorkers, type Workers } from "./workers.ts";

export interface Pings {
  warmUp: number;
  count: number;
  /** Ends the warm-up, and then the measurement, early for an engine that answers slowly. */
  windowMs: number;
}

/** Adds numbered jobs to running workers, and remembers when it did. */
export interface Producer {
  send(task: string, payload?: object): Promise<void>;
  /** Waits until every job that was sent has started. */
  allStarted(): Promise<void>;
  /** Sends pings one at a time, each to an idle worker. */
  pingInTurn(count: number, windowMs: number): Promise<void>;
  /** Leaves the jobs sent so far out of the figures. */
  endWarmUp(): void;
  readonly workers: Workers;
  readonly ledger: Ledger;
}

/** Long enough for the worker to write the last job's result, and go idle. */
const PAUSE_MS = 2;
const POLL_MS = 3;

export function measureIdleLatency(
  queue: SharedQueue,
  trial: Trial,
  pings: Pings,
): Promise<Sample> {
  return measureLatency(queue, trial, async (producer) => {
    await producer.pingInTurn(pings.warmUp, pings.windowMs);
    producer.endWarmUp();
    await producer.pingInTurn(pings.count, pings.windowMs);
  });
}

/** The time from just before each ping's add_job is sent to its handler's first line. */
export function measureLatency(
  queue: SharedQueue,
  trial: Trial,
  produce: (producer: Producer) => Promise<void>,
  processes = 1,
): Promise<Sample> {
  return withLedger(async (ledger) => {
    const sentAt: number[] = [];
    let firstMeasured = 0;
    const fleet = {
      count: processes,
      start: () => queue.startWorker(ledger.env),
      signal: trial.signal,
    };
    await withWorkers(fleet, async (workers) => {
      await workers.ready(ledger);
      await produce({
        ...sender(queue, workers, ledger, sentAt),
        workers,
        ledger,
        endWarmUp: () => (firstMeasured = sentAt.length),
      });
      await workers.until("the queue was empty", () => queue.isEmpty());
    });

    assertEachRanOnce(ledger.read(), sentAt.length);
    const waits = ledger
      .readSpans()
      .filter(({ jobNumber }) => jobNumber >= firstMeasured)
      .map(({ jobNumber, start }) => start - (sentAt[jobNumber] ?? NaN));
    const { min, median, max } = summarise(waits);
    const p99 = percentile(waits, 0.99);
    return { value: median, details: { pings: waits.length, min, mean: mean(waits), p99, max } };
  });
}

function sender(
  queue: SharedQueue,
  workers: Workers,
  ledger: Ledger,
  sentAt: number[],
): Pick<Producer, "send" | "allStarted" | "pingInTurn"> {
  const send = (task: string, payload: object = {}): Promise<void> => {
    const n = sentAt.push(nowMs()) - 1;
    return queue.table.addOne(task, { ...payload, n });
  };
  const allStarted = (): Promise<void> =>
    workers.until("the jobs started", () => ledger.countStarts() >= sentAt.length, POLL_MS);
  return {
    send,
    allStarted,
    async pingInTurn(count, windowMs) {
      const deadline = nowMs() + windowMs;
      for (let sent = 0; sent < count && nowMs() < deadline; sent++) {
        await send("ping");
        await allStarted();
        await sleep(PAUSE_MS);
      }
    },
  };
}

/** Adds `count` jobs at an even pace. */
export async function steadily(
  count: number,
  intervalMs: number,
  send: (index: number) => Promise<unknown>,
): Promise<void> {
  const began = nowMs();
  for (let index = 0; index < count; index++) {
    await send(index);
    await sleep(Math.max(0, began + (index + 1) * intervalMs - nowMs()));
  }
}
