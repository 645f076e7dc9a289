import type { Queryable } from "../../db/database.ts";
import { sweepAbandonedLocks } from "../../db/locks.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { NodeContext } from "../context.ts";

const FIRST_SWEEP_WITHIN_MS = 60_000;

/** Frees what a stock node has held for four hours, as stock nodes do for each other. */
export class StaleLockReset implements Service {
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #retries: RetryState;
  readonly #loop = new Loop(() => this.sweep());

  constructor(context: NodeContext, db: Queryable) {
    this.#context = context;
    this.#db = db;
    this.#retries = new RetryState("sweep abandoned locks", context.logger);
  }

  start(): void {
    const { maxResetLockedInterval } = this.#context.settings;
    this.#loop.start(Math.random() * Math.min(FIRST_SWEEP_WITHIN_MS, maxResetLockedInterval));
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  /** Returns the time until the next sweep. */
  async sweep(): Promise<number> {
    const { settings, events, logger, nodeNow } = this.#context;
    const { minResetLockedInterval: min, maxResetLockedInterval: max } = settings;
    const nextInMs = Math.ceil(min + Math.random() * (max - min));
    events.emit("sweepStarted");
    try {
      const freed = await sweepAbandonedLocks(this.#db, nodeNow());
      if (freed > 0) logger.warn(`Freed ${freed} jobs that had been locked for four hours.`);
      this.#retries.succeeded();
      events.emit("workAvailable");
      events.emit("sweepEnded", nextInMs);
    } catch (error) {
      this.#retries.failed(error);
      events.emit("sweepEnded", nextInMs, error);
    }
    return nextInMs;
  }
}
