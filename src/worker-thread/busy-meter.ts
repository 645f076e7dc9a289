import { performance } from "node:perf_hooks";

const { nodeTiming } = performance;

/**
 * Shares out the time that this thread's event loop spends working among the jobs in flight. It is
 * what tells CPU-bound tasks from I/O-bound ones, even if their work comes after an `await`.
 */
export class BusyMeter {
  #inFlight = 0;
  #activeMs = 0;
  #sharePerJob = 0;

  /** Returns a mark to give to `leave`. */
  enter(now: number): number {
    this.#advance(now);
    this.#inFlight += 1;
    return this.#sharePerJob;
  }

  /** Returns the job's share, in milliseconds. */
  leave(now: number, mark: number): number {
    this.#advance(now);
    this.#inFlight -= 1;
    return this.#sharePerJob - mark;
  }

  #advance(now: number): void {
    const activeMs = now - nodeTiming.idleTime;
    if (this.#inFlight > 0) {
      this.#sharePerJob += Math.max(0, activeMs - this.#activeMs) / this.#inFlight;
    }
    this.#activeMs = activeMs;
  }
}
