import { clearTimeout, setTimeout } from "node:timers";

import { MAX_TIMER_MS } from "./clock.ts";

/** The shape of everything that works in the background. */
export interface Service {
  /** Resolves once the service is ready. */
  start(): Promise<void> | void;
  /** Resolves once it has stopped. It may be called twice, or without a start. */
  stop(): Promise<void> | void;
}

/** Starts services in order. If one fails, those before it are stopped again. */
export async function startAll(services: readonly Service[]): Promise<void> {
  try {
    for (const service of services) await service.start();
  } catch (error) {
    await stopAll(services);
    throw error;
  }
}

export async function stopAll(services: readonly Service[]): Promise<void> {
  for (const service of services.toReversed()) await service.stop();
}

/**
 * Runs one step over and over, never two at once. The step deals with its own errors, and returns
 * the milliseconds to wait before the next; Infinity to wait for `hurry`.
 */
export class Loop implements Service {
  readonly #step: () => Promise<number>;
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> | undefined;
  #isStarted = false;
  #isAwaited = false;

  constructor(step: () => Promise<number>) {
    this.#step = step;
  }

  get isStarted(): boolean {
    return this.#isStarted;
  }

  start(firstDelayMs = 0): void {
    this.#isStarted = true;
    this.#schedule(firstDelayMs);
  }

  /** Runs the step now, or as soon as the one under way has ended. */
  hurry(): void {
    if (this.#running) this.#isAwaited = true;
    else this.#schedule(0);
  }

  async stop(): Promise<void> {
    this.#isStarted = false;
    clearTimeout(this.#timer);
    await this.#running;
  }

  #schedule(delayMs: number): void {
    clearTimeout(this.#timer);
    if (!this.#isStarted || delayMs === Infinity) return;
    this.#timer = setTimeout(
      () => {
        this.#running = this.#run();
      },
      Math.min(delayMs, MAX_TIMER_MS),
    );
  }

  async #run(): Promise<void> {
    const delayMs = await this.#step();
    this.#running = undefined;
    this.#schedule(this.#isAwaited ? 0 : delayMs);
    this.#isAwaited = false;
  }
}

/** A service whose code is loaded only when it starts. */
export function lazyService(load: () => Promise<Service>): Service {
  let loading: Promise<Service> | undefined;
  return {
    start: async () => (await (loading ??= load())).start(),
    stop: async () => (await loading?.catch(() => undefined))?.stop(),
  };
}
