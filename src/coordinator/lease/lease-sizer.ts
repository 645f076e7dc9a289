import type { Room } from "../../db/lease.ts";
import { MAX_BATCH_JOBS } from "../../worker-thread/protocol.ts";

/** Beyond its free slots, a node holds what it has lately got through in this time. */
export const PREFETCH_MS = 40;
/** How much of the past counts as lately. */
const MEMORY_MS = 50;
/** After this long without work, the next jobs may be of quite another kind. */
const IDLE_MS = 1_000;
/** To give jobs back costs more than to lease them, so a batch aims well inside its deadline. */
const AIMED_SHARE = 0.6;
const MAX_GROWTH = 4;
const MAX_HELD_BYTES = 64 * 1024 * 1024;
const MAX_LEASE_BYTES = 4 * 1024 * 1024;

/** What is seen of the node now. */
export interface Load {
  /** Slots that no job has or is ready for; none while no thread answers. */
  readonly freeSlots: number;
  /** Leased jobs that have not started. */
  readonly waiting: number;
  /** Those of them that do not stand behind another in a named queue. */
  readonly ready: number;
}

export function isStarving({ freeSlots, ready }: Load): boolean {
  return freeSlots > 0 && ready === 0;
}

export interface Held {
  readonly size: number;
  readonly bytes: number;
}

/** How a batch fared, once none of it is waiting. */
export interface BatchResult {
  readonly started: number;
  /** From its arrival until its last ready job started or expired. */
  readonly elapsedMs: number;
  /** The part of that before its first job started, which does not grow with its size. */
  readonly handoverMs: number;
  /** The longest that the least patient of its jobs was allowed to wait. */
  readonly allowedMs: number;
  /** It was leased for a free slot, and yet its best job did not start in time. */
  readonly hasStalled: boolean;
}

/**
 * Decides how many jobs to ask for. It knows nothing of tasks, and a wrong guess costs a round trip
 * or some jobs given back: a free slot always gets a lease.
 */
export class LeaseSizer {
  readonly #slots: number;
  /** The most to ask for: more after a batch that started in time, fewer after one that did not. */
  #limit: number;
  /** What is asked for beyond what a lease can carry is found and locked in vain. */
  #fits = MAX_BATCH_JOBS;
  #leaseMs = 0;
  #stalls = 0;
  #queuedJobMs: number | undefined;
  // Decaying sums, over the time in which handlers ran. On a busy host the way to them and back takes longer.
  #recentJobs = 0;
  #recentMs = 0;
  #jobsSince = 0;
  #firstStartSince = Infinity;
  #lastEndSince = 0;
  #countedUntil = 0;
  #busyAt: number | undefined;
  #busyMsSinceEnd = 0;
  #lastEndAt = -Infinity;

  constructor(slots: number) {
    this.#slots = slots;
    this.#limit = Math.min(slots, MAX_BATCH_JOBS);
  }

  /** Multiplies the time that a job may wait, or a thread that is always slow to answer would get none. */
  get patience(): number {
    return 2 ** Math.max(0, this.#stalls - 2);
  }

  /** What to ask for; undefined if it is not yet worth a round trip. */
  plan(load: Load, held: Held, now: number): Room | undefined {
    const { freeSlots } = load;
    const prefetch = this.#prefetch(now);
    // What counts is what will still be waiting when the reply comes.
    const startingMeanwhile = Math.floor(prefetch * Math.min(1, this.#leaseMs / PREFETCH_MS));
    const waiting = Math.max(0, load.waiting - startingMeanwhile);
    if (!isStarving(load) && (prefetch === 0 || waiting > prefetch / 3)) return undefined;

    const ahead = Math.max(0, prefetch - waiting);
    const wanted = Math.min(freeSlots + ahead, Math.max(freeSlots, this.#fits), this.#limit);
    return this.#room(wanted, freeSlots, held);
  }

  /** The same without a prefetch. */
  fill(free: Pick<Room, "freeSlots" | "heldTaskIds">, held: Held): Room | undefined {
    const room = this.#room(Math.min(free.freeSlots, MAX_BATCH_JOBS), free.freeSlots, held);
    return room && { ...room, ...free };
  }

  /** `wasCut` says that the lease ran out of free slots or of memory. */
  leaseEnded(jobs: number, wasCut: boolean, tookMs: number): void {
    this.#leaseMs = tookMs;
    const fits = wasCut ? Math.max(1.25 * jobs, 0.75 * this.#fits) : 2 * this.#fits;
    this.#fits = Math.min(MAX_BATCH_JOBS, Math.ceil(fits));
  }

  jobEnded(startedAt: number, ranMs: number, isQueued: boolean): void {
    this.#firstStartSince = Math.min(this.#firstStartSince, startedAt);
    this.#lastEndSince = Math.max(this.#lastEndSince, startedAt + ranMs);
    // Long jobs that end together show no pace that the next ones could be fetched for.
    this.#jobsSince += Math.min(1, PREFETCH_MS / ranMs);
    if (isQueued) this.#queuedJobMs = 0.1 * ranMs + 0.9 * (this.#queuedJobMs ?? ranMs);
  }

  batchEnded({ started, elapsedMs, handoverMs, allowedMs, hasStalled }: BatchResult): void {
    const jobsIn = (ms: number, tookMs: number): number =>
      Math.floor((started * Math.min(PREFETCH_MS, ms)) / Math.max(tookMs, Number.EPSILON));
    const aimMs = AIMED_SHARE * allowedMs;
    const inTime = Math.max(
      jobsIn(aimMs, elapsedMs),
      jobsIn(aimMs - handoverMs, elapsedMs - handoverMs),
    );
    const grown = Math.min(MAX_BATCH_JOBS, Math.max(this.#limit, MAX_GROWTH * started));
    this.#limit = Math.max(1, Math.min(inTime, grown));
    if (hasStalled) this.#stalls += 1;
    else if (started > 0) this.#stalls = 0;
  }

  /** Called after each look at the node's jobs. */
  observe(now: number, hasWork: boolean): void {
    this.#busyMsSinceEnd += now - (this.#busyAt ?? now);
    if (this.#jobsSince > 0) {
      const from = Math.max(this.#countedUntil, this.#firstStartSince);
      this.#countedUntil = Math.max(from, this.#lastEndSince);
      const ms = this.#countedUntil - from;
      const kept = Math.exp(-ms / MEMORY_MS);
      this.#recentJobs = this.#recentJobs * kept + this.#jobsSince;
      this.#recentMs = this.#recentMs * kept + ms;
      this.#jobsSince = this.#busyMsSinceEnd = 0;
      this.#firstStartSince = Infinity;
      this.#lastEndAt = now;
    }
    this.#busyAt = hasWork ? now : undefined;
  }

  #room(atMost: number, freeSlots: number, held: Held): Room | undefined {
    // Results that cannot be written must not pile up.
    const wanted = Math.min(atMost, this.#slots + 3 * MAX_BATCH_JOBS - held.size);
    const byteRoom = Math.min(MAX_LEASE_BYTES, MAX_HELD_BYTES - held.bytes);
    if (wanted <= 0 || byteRoom <= 0) return undefined;
    const run = Math.floor(PREFETCH_MS / 2 / (this.#queuedJobMs ?? Infinity));
    return { wanted, freeSlots, maxRun: Math.max(1, Math.min(wanted, run)), byteRoom };
  }

  #prefetch(now: number): number {
    const isFlowing = this.#busyMsSinceEnd <= PREFETCH_MS && now - this.#lastEndAt <= IDLE_MS;
    if (!isFlowing || this.#stalls > 0) return 0;
    return Math.floor((PREFETCH_MS * this.#recentJobs) / Math.max(this.#recentMs, Number.EPSILON));
  }
}
