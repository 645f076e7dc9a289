/** A claim is one of these, or the id of the executor that is running the job. */
export const READY = 0;
/** It becomes ready when the job before it in its named queue has finished. */
export const BEHIND = -1;
export const WITHDRAWN = -2;
export const FINISHED = -3;

const [TIME_COLUMNS, INTEGER_COLUMNS] = [4, 4];
const [CHANGES, READERS] = [0, 1];

/**
 * Shared memory with a claim for each job of one batch. Executors race for the claims, and the
 * coordinator reads and withdraws them even while a thread is blocked or dead. Times are on the
 * monotonic clock.
 */
export class Claims {
  readonly buffer: SharedArrayBuffer;
  readonly size: number;

  // Written by the coordinator, before it offers the batch.
  readonly startBy: Float64Array;
  readonly priority: Int32Array;
  /** Where the job's record ends in the batch's buffer. */
  readonly recordEnd: Int32Array;
  /** The index of the next job of its named queue, or 0. */
  readonly follower: Int32Array;

  // Written by the executor that runs the job.
  readonly startedAt: Float64Array;
  readonly ranMs: Float64Array;
  /** For how long other code has kept the job from running. */
  readonly blockedMs: Float64Array;

  readonly #states: Int32Array;
  readonly #counters: Int32Array;

  constructor(size: number, buffer?: SharedArrayBuffer) {
    const timeBytes = 8 * TIME_COLUMNS * size;
    const shared = buffer ?? new SharedArrayBuffer(timeBytes + 4 * INTEGER_COLUMNS * size + 8);
    const times = (column: number): Float64Array =>
      new Float64Array(shared, 8 * column * size, size);
    const integers = (column: number, length = size): Int32Array =>
      new Int32Array(shared, timeBytes + 4 * column * size, length);
    this.buffer = shared;
    this.size = size;
    this.startBy = times(0);
    this.startedAt = times(1);
    this.ranMs = times(2);
    this.blockedMs = times(3);
    this.priority = integers(0);
    this.recordEnd = integers(1);
    this.follower = integers(2);
    this.#states = integers(3);
    this.#counters = integers(INTEGER_COLUMNS, 2);
  }

  /** Grows with every change of a claim. */
  get changes(): number {
    return Atomics.load(this.#counters, CHANGES);
  }

  /** An executor may have claimed a job, and not yet have read its record. */
  get isBeingRead(): boolean {
    return Atomics.load(this.#counters, READERS) > 0;
  }

  countReader(change: 1 | -1): void {
    Atomics.add(this.#counters, READERS, change);
  }

  stateOf(index: number): number {
    return Atomics.load(this.#states, index);
  }

  isWaiting(index: number): boolean {
    const state = this.stateOf(index);
    return state === READY || state === BEHIND;
  }

  /** The first ready job from `index` on, or -1. */
  nextReady(index: number): number {
    return this.#states.indexOf(READY, index);
  }

  putBehind(index: number, leader: number): void {
    this.follower[leader] = index;
    this.#states[index] = BEHIND;
  }

  /** Whether the job has waited too long to be started. */
  isLate(index: number, now: number): boolean {
    return now > (this.startBy[index] ?? 0);
  }

  /** False if another executor was first, or the job was withdrawn. */
  claim(index: number, executorId: number, now: number): boolean {
    this.startedAt[index] = now;
    return this.#change(index, READY, executorId);
  }

  /** A job that is going back to the database must not be overtaken, so its followers go too. */
  finish(index: number, isGoingBack: boolean): void {
    const follower = this.follower[index] ?? 0;
    Atomics.store(this.#states, index, FINISHED);
    Atomics.add(this.#counters, CHANGES, 1);
    if (follower === 0) return;
    if (isGoingBack) this.withdraw(follower);
    else this.#change(follower, BEHIND, READY);
  }

  /** Keeps a job from starting, with all behind it in its queue. One that has started is left. */
  withdraw(first: number): void {
    let index = first;
    while (this.#change(index, BEHIND, WITHDRAWN) || this.#change(index, READY, WITHDRAWN)) {
      index = this.follower[index] ?? 0;
      if (index === 0) return;
    }
  }

  #change(index: number, from: number, to: number): boolean {
    if (Atomics.compareExchange(this.#states, index, from, to) !== from) return false;
    Atomics.add(this.#counters, CHANGES, 1);
    return true;
  }
}
