const REVOKED = 1 << 30;
const MAX_CHUNK_JOBS = 500;
const MAX_TIMINGS = 24_000;

export interface Progress {
  readonly started: number;
  readonly finished: number;
}

/**
 * Shared memory in which one thread shows how far each of its chunks has got. The coordinator can
 * read it, and take back jobs that have not started, even while the thread is blocked or dead.
 *
 * A chunk has one cell, which counts two steps for each job: its start and its finish.
 */
export class Board {
  readonly cells: number;
  readonly maxChunkJobs: number;
  readonly buffer: SharedArrayBuffer;
  readonly #startTimes: Float64Array;
  readonly #timings: Float32Array;
  readonly #steps: Int32Array;
  readonly #onCpu: Int32Array;

  constructor(cells: number, buffer?: SharedArrayBuffer) {
    this.cells = cells;
    this.maxChunkJobs = Math.min(MAX_CHUNK_JOBS, Math.ceil(MAX_TIMINGS / cells));
    const timings = cells * this.maxChunkJobs * 2;
    this.buffer = buffer ?? new SharedArrayBuffer(cells * 12 + timings * 4 + 4);
    this.#startTimes = new Float64Array(this.buffer, 0, cells);
    this.#steps = new Int32Array(this.buffer, cells * 8, cells);
    this.#timings = new Float32Array(this.buffer, cells * 12, timings);
    this.#onCpu = new Int32Array(this.buffer, cells * 12 + timings * 4, 1);
  }

  // The thread's side.

  /** False if the coordinator has taken the job back. Otherwise it is on the CPU until `leaveCpu`. */
  claim(cell: number, index: number, now: number): boolean {
    if (Atomics.load(this.#steps, cell) & REVOKED) return false;
    this.#startTimes[cell] = now;
    const steps = index * 2;
    if (Atomics.compareExchange(this.#steps, cell, steps, steps + 1) !== steps) return false;
    Atomics.store(this.#onCpu, 0, cell + 1);
    return true;
  }

  setTiming(cell: number, index: number, wallMs: number, busyMs: number): void {
    const at = (cell * this.maxChunkJobs + index) * 2;
    this.#timings[at] = wallMs;
    this.#timings[at + 1] = busyMs;
  }

  finish(cell: number): void {
    Atomics.add(this.#steps, cell, 1);
  }

  /** The handler has returned, or reached its first `await`. */
  leaveCpu(): void {
    Atomics.store(this.#onCpu, 0, 0);
  }

  // The coordinator's side.

  reset(cell: number): void {
    Atomics.store(this.#steps, cell, 0);
  }

  read(cell: number): Progress {
    return progressOf(Atomics.load(this.#steps, cell));
  }

  /** After this, no further job of the chunk starts. */
  revoke(cell: number): Progress {
    return progressOf(Atomics.or(this.#steps, cell, REVOKED));
  }

  /** When the chunk's latest job started. */
  startTime(cell: number): number {
    return this.#startTimes[cell] ?? 0;
  }

  wallMs(cell: number, index: number): number {
    return this.#timings[(cell * this.maxChunkJobs + index) * 2] ?? 0;
  }

  busyMs(cell: number, index: number): number {
    return this.#timings[(cell * this.maxChunkJobs + index) * 2 + 1] ?? 0;
  }

  /** The cell whose handler is certain to be running on the thread right now, if that is known. */
  onCpu(): number | undefined {
    const mark = Atomics.load(this.#onCpu, 0);
    return mark === 0 ? undefined : mark - 1;
  }
}

function progressOf(value: number): Progress {
  const steps = value & ~REVOKED;
  return { started: (steps + 1) >> 1, finished: steps >> 1 };
}
