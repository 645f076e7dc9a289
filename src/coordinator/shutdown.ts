import type { Settings } from "../config/settings.ts";
import { monotonicNow, settlesWithin } from "../support/clock.ts";
import type { NodeContext } from "./context.ts";
import type { Dispatcher } from "./dispatch/dispatcher.ts";
import type { Supervisor } from "./dispatch/supervisor.ts";
import type { HeldJobs } from "./held-jobs.ts";
import type { Leaser } from "./lease/leaser.ts";
import type { Settler } from "./settle/settler.ts";

interface ShutdownParts {
  readonly context: NodeContext;
  readonly leaser: Leaser;
  readonly dispatcher: Dispatcher;
  readonly supervisor: Supervisor;
  readonly held: HeldJobs;
  readonly settler: Settler;
}

/** The steps of a shutdown, in milliseconds from its start. */
export interface Timetable {
  readonly abortAt: number;
  readonly haltAt: number;
  readonly writtenBy: number;
  readonly leftBy: number;
  readonly closedBy: number;
}

export function timetableFor(
  settings: Pick<Settings, "shutdownTimeout" | "gracefulShutdownAbortTimeout">,
): Timetable {
  const { shutdownTimeout: total, gracefulShutdownAbortTimeout } = settings;
  // Kept for ending threads, writing results and closing connections.
  const reserve = Math.min(3_000, total * 0.4);
  const haltAt = total - reserve;
  return {
    abortAt: Math.min(gracefulShutdownAbortTimeout, haltAt - Math.min(1_000, haltAt / 2)),
    haltAt,
    writtenBy: haltAt + reserve * 0.5,
    leftBy: haltAt + reserve * 0.65,
    closedBy: haltAt + reserve * 0.75,
  };
}

/** How long a hurried shutdown lets handlers react to their abort signal. */
const HURRIED_GRACE_MS = 100;

/** Keeps the steps of one shutdown to their times. */
export class Shutdown {
  readonly #timetable: Timetable;
  #startedAt = monotonicNow();

  constructor(timetable: Timetable) {
    this.#timetable = timetable;
  }

  msUntil(step: keyof Timetable): number {
    return Math.max(0, this.#startedAt + this.#timetable[step] - monotonicNow());
  }

  /** Waits for `work`, but not beyond the time of the given step. */
  async until(step: keyof Timetable, work: Promise<unknown>): Promise<void> {
    await settlesWithin(work, this.msUntil(step));
  }

  /** Brings all jobs to an end. Returns whether the node is sure to hold no lock. */
  async drain(parts: ShutdownParts, hurried: Promise<void>): Promise<boolean> {
    const { context, leaser, dispatcher, supervisor, held, settler } = parts;
    const leaserStopped = leaser.stop();
    dispatcher.drain();

    const idle = context.events.until(() => dispatcher.isIdle);
    await this.until("abortAt", Promise.race([idle, hurried]));
    if (!dispatcher.isIdle) supervisor.announceShutdown();
    await this.until("haltAt", Promise.race([idle, hurried.then(() => this.#skipToHalt(idle))]));
    supervisor.halt();

    const written = leaserStopped.then(() => context.events.until(() => held.size === 0));
    await this.until("writtenBy", written);
    supervisor.stop();
    dispatcher.stop();
    settler.stop();
    return held.size === 0 && !leaser.isInDoubt;
  }

  async #skipToHalt(idle: Promise<void>): Promise<void> {
    await settlesWithin(idle, HURRIED_GRACE_MS);
    this.#startedAt = Math.min(this.#startedAt, monotonicNow() - this.#timetable.haltAt);
  }
}
