import { setTimeout as sleep } from "node:timers/promises";

import pg from "pg";

import { nowMs } from "../clock.ts";
import { graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { assertEachRanOnce, type Ledger, withLedger } from "../ledger.ts";
import { withWorkers, type Workers } from "../measure/workers.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const WAITING_JOBS = 20_000;
const ADD_BATCH_SIZE = 2_000;

export const steady = steadyLoad("steady", false);
export const steadyWithSnapshot = steadyLoad("steady-old-snapshot", true);

/** The producer keeps pace with the worker, so this is the rate that the two can sustain together. */
function steadyLoad(name: string, holdsSnapshot: boolean): Scenario {
  return {
    name,
    unit: "jobs/s",
    shownDetails: { rateInTenth1: "First tenth", rateInTenth10: "Last tenth" },
    plan({ quick }) {
      const seconds = quick ? 0.5 : 25;
      const run = (queue: SharedQueue, trial: Trial): Promise<Sample> => {
        const load = (): Promise<Sample> => measure(queue, trial, seconds * 1000);
        return holdsSnapshot ? withOldSnapshot(trial.database.url, load) : load();
      };
      return {
        description: `add and drain for ${seconds} s, with up to ${formatCount(WAITING_JOBS)} jobs waiting${holdsSnapshot ? " and an old snapshot held open" : ""}`,
        entrants: [howdah, graphileTuned].map((engine) => enter(engine, run, { runsOnce: true })),
      };
    },
  };
}

/** While the snapshot lasts, no deleted row can be cleaned up. */
async function withOldSnapshot<T>(url: string, use: () => Promise<T>): Promise<T> {
  const client = new pg.Client(url);
  client.on("error", () => undefined); // The commit reports a snapshot that was lost.
  await client.connect();
  try {
    await client.query("begin isolation level repeatable read; select 1");
    const result = await use();
    await client.query("commit");
    return result;
  } finally {
    await client.end();
  }
}

async function measure(queue: SharedQueue, trial: Trial, durationMs: number): Promise<Sample> {
  await queue.prepare();
  return withLedger(async (ledger) => {
    const fleet = { count: 1, start: () => queue.startWorker(ledger.env), signal: trial.signal };
    const { added, finished, elapsedMs, rates } = await withWorkers(fleet, async (workers) => {
      await workers.ready(ledger);
      await queue.table.add({ task: "empty", count: WAITING_JOBS }, { analyse: true });
      const began = nowMs();
      const load = await keepFull(queue, trial, workers, ledger, durationMs);
      const elapsedMs = nowMs() - began;
      return { ...load, elapsedMs, finished: load.added - (await queue.countUnfinished()) };
    });
    assertEachRanOnce(ledger.read(), added, finished);
    return { value: finished / (elapsedMs / 1000), details: { added, finished, ...rates } };
  });
}

async function keepFull(
  queue: SharedQueue,
  { progress, signal }: Trial,
  workers: Workers,
  ledger: Ledger,
  durationMs: number,
): Promise<{ added: number; rates: Sample["details"] }> {
  const rates: Sample["details"] = {};
  let added = WAITING_JOBS;
  for (let tenth = 1; tenth <= 10; tenth++) {
    const [began, startedBefore] = [nowMs(), ledger.countStarts()];
    while (nowMs() - began < durationMs / 10) {
      workers.assertRunning();
      signal.throwIfAborted();
      const started = ledger.countStarts();
      progress.update(started, added);
      if (added - started + ADD_BATCH_SIZE > WAITING_JOBS) await sleep(10);
      else {
        await queue.add({ task: "empty", count: ADD_BATCH_SIZE, first: added });
        added += ADD_BATCH_SIZE;
      }
    }
    const seconds = (nowMs() - began) / 1000;
    rates[`rateInTenth${tenth}`] = (ledger.countStarts() - startedBefore) / seconds;
  }
  return { added, rates };
}
