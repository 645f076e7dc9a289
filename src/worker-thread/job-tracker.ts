import { createHook, executionAsyncResource } from "node:async_hooks";
import { performance } from "node:perf_hooks";

import type { ExecutorStatus } from "./slots.ts";

/** Code that keeps the event loop for this long is blocking the other jobs. */
const BLOCK_MS = 10;
/** Callbacks of one job that follow each other this closely count as one. */
const GAP_MS = 1;

export type BlockListener = (ticket: number, ms: number) => void;

/**
 * Knows whose code an event loop is running: each promise, timer and socket belongs to the job that
 * made it. That is how a fault is laid at the right job's door. Code of no job has the ticket 0.
 */
export class JobTracker {
  readonly #status: ExecutorStatus;
  readonly #onBlock: BlockListener | undefined;
  readonly #owner = Symbol("howdah job");
  readonly #outer: number[] = [];
  readonly #hook = createHook({
    init: (_id, _type, _trigger, resource) => {
      if (this.#ticket !== 0) (resource as Record<symbol, number>)[this.#owner] = this.#ticket;
    },
    before: () => this.enter(this.contextTicket),
    after: () => this.leave(),
  });
  #ticket = 0;
  #streak = { ticket: 0, since: 0, until: 0 };

  /** Without `onBlock`, no time is spent on reading the clock. */
  constructor(status: ExecutorStatus, onBlock: BlockListener | undefined) {
    this.#status = status;
    this.#onBlock = onBlock;
  }

  /** The job of the callback or the rejected promise that Node is dealing with. */
  get contextTicket(): number {
    return (executionAsyncResource() as Record<symbol, number>)[this.#owner] ?? 0;
  }

  /** Until then, a job is followed only from `enter` to `leave`. */
  enable(): void {
    this.#hook.enable();
  }

  disable(): void {
    this.#hook.disable();
  }

  enter(ticket: number): void {
    this.#switchTo(ticket, this.#outer.push(this.#ticket) > 1);
  }

  leave(): void {
    const outer = this.#outer.pop();
    this.#switchTo(outer ?? 0, outer !== undefined);
  }

  #switchTo(ticket: number, wasRunning: boolean): void {
    if (this.#onBlock) this.#measure(this.#onBlock, ticket, wasRunning);
    this.#status.onCpu = this.#ticket = ticket;
  }

  #measure(onBlock: BlockListener, next: number, wasRunning: boolean): void {
    const now = performance.now();
    const streak = this.#streak;
    if (wasRunning) streak.until = now;
    if (streak.until - streak.since >= BLOCK_MS) {
      onBlock(streak.ticket, streak.until - streak.since);
      streak.since = streak.until;
    }
    const isIdle = this.#outer.length === 0;
    if (!isIdle && (next !== streak.ticket || now - streak.until > GAP_MS)) {
      this.#streak = { ticket: next, since: now, until: now };
    }
  }
}
