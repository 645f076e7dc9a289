const [LIMIT, IN_USE] = [0, 1];
const [RUNNING, IS_CLOSED, SHARE] = [0, 1, 2];
const [ANSWERED_AT, COMPUTING_SINCE, ON_CPU] = [0, 1, 2];

/** A node's slots, in memory that all its executors share. */
export class Slots {
  readonly cells: Int32Array;

  constructor(cells: Int32Array) {
    this.cells = cells;
  }

  static create(limit: number): Slots {
    const cells = new Int32Array(new SharedArrayBuffer(8));
    cells[LIMIT] = limit;
    return new Slots(cells);
  }

  get inUse(): number {
    return Atomics.load(this.cells, IN_USE);
  }

  get free(): number {
    return Atomics.load(this.cells, LIMIT) - this.inUse;
  }

  // A thread can be ended only as it enters a function or repeats a loop. So in these two, the
  // node's count and the executor's change together.

  tryTake({ counts }: ExecutorStatus): boolean {
    const { cells } = this;
    if (Atomics.load(counts, RUNNING) >= Atomics.load(counts, SHARE)) return false;
    for (let inUse; (inUse = Atomics.load(cells, IN_USE)) < Atomics.load(cells, LIMIT);) {
      if (Atomics.compareExchange(cells, IN_USE, inUse, inUse + 1) !== inUse) continue;
      Atomics.add(counts, RUNNING, 1);
      return true;
    }
    return false;
  }

  release({ counts }: ExecutorStatus, slots: number): void {
    Atomics.sub(counts, RUNNING, slots);
    Atomics.sub(this.cells, IN_USE, slots);
  }
}

/** What the coordinator can see of one executor, even while that is blocked or dead. */
export class ExecutorStatus {
  readonly buffer: SharedArrayBuffer;
  readonly counts: Int32Array;
  readonly #marks: Float64Array;

  constructor(buffer = new SharedArrayBuffer(40)) {
    this.buffer = buffer;
    this.counts = new Int32Array(buffer, 0, 3);
    this.#marks = new Float64Array(buffer, 16, 3);
  }

  get running(): number {
    return Atomics.load(this.counts, RUNNING);
  }

  /** The most slots that it may hold, so that jobs spread over the cores. */
  set share(slots: number) {
    Atomics.store(this.counts, SHARE, slots);
  }

  /** An executor takes a slot before it looks here. So one that is closed, and runs nothing, is done. */
  get isClosed(): boolean {
    return Atomics.load(this.counts, IS_CLOSED) === 1;
  }

  set isClosed(isClosed: boolean) {
    Atomics.store(this.counts, IS_CLOSED, Number(isClosed));
  }

  /** When its event loop was last seen to turn. */
  get answeredAt(): number {
    return this.#marks[ANSWERED_AT] ?? 0;
  }

  set answeredAt(time: number) {
    this.#marks[ANSWERED_AT] = time;
  }

  /** The start of a handler that has not reached its first `await`, or 0. */
  get computingSince(): number {
    return this.#marks[COMPUTING_SINCE] ?? 0;
  }

  set computingSince(time: number) {
    this.#marks[COMPUTING_SINCE] = time;
  }

  /** The ticket of the job whose code is running right now, or 0. That job may have ended. */
  get onCpu(): number {
    return this.#marks[ON_CPU] ?? 0;
  }

  set onCpu(ticket: number) {
    this.#marks[ON_CPU] = ticket;
  }
}
