import { setMaxListeners } from "node:events";

/** Work that goes on side by side. The first failure aborts `signal`, with itself as the reason. */
export class Activities {
  readonly signal: AbortSignal;
  readonly #controller = new AbortController();
  readonly #started: Promise<unknown>[] = [];

  constructor(interruption?: AbortSignal) {
    const own = this.#controller.signal;
    this.signal = interruption ? AbortSignal.any([interruption, own]) : own;
    setMaxListeners(0, this.signal);
  }

  add(work: Promise<unknown>): void {
    this.#started.push(work.catch((error: unknown) => this.#controller.abort(error)));
  }

  async finish(): Promise<void> {
    await this.#ended();
    this.signal.throwIfAborted();
  }

  /** Waits too, as a fault that is under way may still start a process. */
  async abort(): Promise<void> {
    this.#controller.abort();
    await this.#ended();
  }

  /** One by one, as work may add more. */
  async #ended(): Promise<void> {
    for (const work of this.#started) await work;
  }
}
