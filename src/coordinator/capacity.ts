// How much work a node takes on, as pure functions of what it has measured.

import type { Room } from "../db/lease.ts";

/** A node holds no more waiting work than it can start within this time. */
export const HORIZON_MS = 50;
export const MAX_LEASE_JOBS = 5_000;
/** Over all held jobs. One larger payload is still taken, alone. */
const MAX_HELD_BYTES = 64 * 1024 * 1024;
const MAX_LEASE_BYTES = 16 * 1024 * 1024;
const MIN_PACED_JOBS = 200;
const MIN_COST = 1e-6;

/** The share of the horizon that a job of this duration takes up. */
export function costOf(ms: number): number {
  return Math.min(1, Math.max(MIN_COST, ms / HORIZON_MS));
}

/** Moves an estimate towards the mean of `count` new samples. */
export function blend(estimate: number, mean: number, count: number): number {
  // One very slow run must not mark a task for long.
  const floor = mean < estimate / 4 ? 0.5 : 0.25;
  return estimate + (mean - estimate) * Math.max(floor, count / (count + 50));
}

export interface Demand {
  readonly jobs: number;
  readonly slotCost: number;
  readonly threadCost: number;
}

export interface Load {
  readonly slots: number;
  readonly slotsInUse: number;
  /** Slots that will not come free within the horizon. */
  readonly longSlots: number;
  /** Threads that can start a job within the horizon. */
  readonly openThreads: number;
  readonly waiting: Demand;
  /** False if all the waiting jobs stand behind others of their named queues. */
  readonly hasReadyJobs: boolean;
  /** Undefined until jobs have had to wait. */
  readonly jobsPerMs: number | undefined;
}

export interface Held {
  readonly size: number;
  readonly bytes: number;
}

/** What to ask for in the next lease; undefined if it is not yet worth a round trip. */
export function planLease(load: Load, held: Held, lastLease: Demand): Room | undefined {
  const { slots, slotsInUse, openThreads, waiting } = load;
  const openSlots = slots - load.longSlots;
  const slotRoom = openSlots - waiting.slotCost;
  const threadRoom = openThreads - waiting.threadCost;
  const pacedJobs = load.jobsPerMs === undefined ? undefined : load.jobsPerMs * HORIZON_MS;
  const batchJobs = Math.min(MAX_LEASE_JOBS, Math.max(4 * slots, MIN_PACED_JOBS, pacedJobs ?? 0));
  const jobRoom = Math.min(batchJobs, slots + 3 * MAX_LEASE_JOBS - held.size);
  const byteRoom = Math.min(MAX_LEASE_BYTES, MAX_HELD_BYTES - held.bytes);
  if (Math.min(slotRoom, threadRoom) < MIN_COST || Math.min(jobRoom, byteRoom) <= 0)
    return undefined;

  const isStarving = slotsInUse < slots && !load.hasReadyJobs;
  const isHalfEmpty =
    slotRoom >= openSlots / 2 &&
    threadRoom >= openThreads / 2 &&
    waiting.jobs <= Math.min(batchJobs, pacedJobs ?? Infinity);
  if (!isStarving && !isHalfEmpty) return undefined;

  // The database fits the lease to the room exactly, but must first lock as many rows as it is asked
  // for. So ask for about what will fit, going by the last lease, and at most four times that.
  const freeSlots = Math.max(0, slots - slotsInUse - waiting.jobs);
  const fits =
    lastLease.jobs === 0
      ? Infinity
      : lastLease.jobs * Math.min(slotRoom / lastLease.slotCost, threadRoom / lastLease.threadCost);
  const maxJobs = Math.ceil(Math.min(jobRoom, fits, Math.max(1, freeSlots, 4 * lastLease.jobs)));
  return { maxJobs, freeSlots, slotRoom, threadRoom, byteRoom };
}
