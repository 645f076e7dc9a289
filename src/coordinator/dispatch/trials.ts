import type { Executor } from "../executors/executor.ts";
import type { HeldJob } from "../held-job.ts";

export interface TrialParts {
  /** Each takes a thread's memory, so no more than the node has threads. */
  readonly maxAtOnce: number;
  readonly spareExecutor: () => Promise<Executor>;
  /** Runs the job alone on the executor. `ended` is to be called once that has gone. */
  readonly begin: (job: HeldJob, executor: Executor, ended: () => void) => void;
  /** No thread could be had for the job. */
  readonly restore: (job: HeldJob) => void;
  readonly changed: () => void;
}

/** Jobs that were on a thread when it died. Each keeps its slot, and runs again alone. */
export class Trials {
  readonly #parts: TrialParts;
  #suspects: HeldJob[] = [];
  #running = 0;
  #sparesAwaited = 0;

  constructor(parts: TrialParts) {
    this.#parts = parts;
  }

  /** Those that still wait for their thread. */
  get suspects(): readonly HeldJob[] {
    return this.#suspects;
  }

  add(job: HeldJob): void {
    this.#suspects.push(job);
  }

  remove(matches: (job: HeldJob) => boolean): HeldJob[] {
    const removed = this.#suspects.filter(matches);
    this.#suspects = this.#suspects.filter((job) => !removed.includes(job));
    return removed;
  }

  advance(): void {
    const room = this.#parts.maxAtOnce - this.#running;
    while (this.#sparesAwaited < Math.min(room, this.#suspects.length)) {
      this.#sparesAwaited += 1;
      void this.#beginNext();
    }
  }

  async #beginNext(): Promise<void> {
    const executor = await this.#parts.spareExecutor().catch(() => undefined);
    this.#sparesAwaited -= 1;
    const job = this.#suspects.shift();
    if (job && executor?.isUsable) {
      this.#running += 1;
      this.#parts.begin(job, executor, () => (this.#running -= 1));
    } else {
      executor?.dismiss();
      if (job) this.#parts.restore(job);
    }
    this.#parts.changed();
  }
}
