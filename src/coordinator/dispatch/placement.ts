// Which executors are offered the waiting jobs, and how many slots each may take.

import type { Slots } from "../../worker-thread/slots.ts";
import type { ExecutorPool } from "../executors/executor-pool.ts";
import type { Batch } from "./batch.ts";
import type { LightThread } from "./light-thread.ts";

/** An executor that has been silent for this long is busy, and the others may have its slots. */
export const ANSWER_MS = 5;
/** One that has been silent for this long gets no offers, which would only pile up unread. */
const MAX_SILENCE_MS = 100;
/** On a regular thread, a light job would be held up by the next heavy one. */
const HEAD_START_MS = 10;

interface PlacementParts {
  readonly slots: Slots;
  readonly pool: ExecutorPool;
  readonly lightThread: LightThread;
}

export interface Candidate {
  readonly running: number;
  readonly silentMs: number;
}

export function offerBatches(batches: readonly Batch[], parts: PlacementParts, now: number): void {
  const { slots, pool } = parts;
  const open = offerLightJobs(batches, parts, now);
  const waiting = open.reduce((sum, batch) => sum + batch.waiting, 0);
  const candidates = pool.regular().map((executor) => {
    return { executor, running: executor.status.running, silentMs: executor.silentMs(now) };
  });
  const share = shareOf(candidates, Math.min(slots.free, waiting));
  for (const { executor } of candidates) executor.status.share = share;
  for (const { executor } of chooseExecutors(candidates, waiting)) {
    for (const batch of open) batch.offerTo(executor);
    if (slots.free > 0 && open.some((batch) => batch.ready > 0)) executor.ping();
  }
}

/** Returns the batches that the regular threads may have too. */
function offerLightJobs(
  batches: readonly Batch[],
  { slots, pool, lightThread }: PlacementParts,
  now: number,
): readonly Batch[] {
  const executor = lightThread.executor(now);
  if (executor === undefined) return batches;
  // Each regular thread can always have a slot, for a heavy job of a better priority.
  executor.status.share = Math.max(1, slots.inUse + slots.free - pool.regular().length);
  return batches.filter((batch) => {
    const indexes = batch.waitingAmong(lightThread.takes);
    if (indexes.length === 0) return true;
    batch.offerTo(executor, indexes);
    executor.ping();
    return now > batch.receivedAt + HEAD_START_MS;
  });
}

/** The executors that are best placed to start a job: as many as there are jobs. */
export function chooseExecutors<T extends Candidate>(candidates: readonly T[], jobs: number): T[] {
  const isBusy = ({ silentMs }: Candidate): number => Number(silentMs >= ANSWER_MS);
  return candidates
    .filter(({ silentMs }) => silentMs < MAX_SILENCE_MS)
    .sort((a, b) => isBusy(a) - isBusy(b) || a.running - b.running || a.silentMs - b.silentMs)
    .slice(0, jobs);
}

/**
 * The most slots that one executor may hold: an even share, among those that answer, of the slots that
 * jobs are there for. So while a job waits and a slot is free, one of them is below its share.
 */
export function shareOf(candidates: readonly Candidate[], startable: number): number {
  const answering = candidates.filter(({ silentMs }) => silentMs < ANSWER_MS);
  const sharers = answering.length > 0 ? answering : candidates;
  const running = sharers.reduce((sum, candidate) => sum + candidate.running, 0);
  return Math.max(1, Math.ceil((running + startable) / Math.max(1, sharers.length)));
}
