import { clearTimeout, setTimeout } from "node:timers";

import { monotonicNow } from "../../support/clock.ts";
import { ABORT_GRACE_MS, CANCEL, FENCED, SHUTDOWN, timeoutCause } from "../../tasks/abort.ts";
import type { AbortCause } from "../../tasks/abort.ts";
import type { NodeContext } from "../context.ts";
import type { ExecutorPool } from "../executors/executor-pool.ts";
import type { Executor, Exit } from "../executors/executor.ts";
import type { HeldJob } from "../held-job.ts";
import type { Entry } from "./batch.ts";
import { blame, mustEndThread } from "./blame.ts";
import type { Dispatcher } from "./dispatcher.ts";
import { ANSWER_MS } from "./placement.ts";

const CHECK_MS = 50;

/** Stops running jobs: on a timeout, a cancel, a shutdown or the loss of the node's identity. */
export class Supervisor {
  readonly #context: NodeContext;
  readonly #pool: ExecutorPool;
  readonly #dispatcher: Dispatcher;
  /** The ticket last seen on the CPU of each thread that does not answer. */
  readonly #blockers = new WeakMap<Executor, number>();
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;
  #isHalting = false;

  constructor(context: NodeContext, pool: ExecutorPool, dispatcher: Dispatcher) {
    const { events } = context;
    this.#context = context;
    this.#pool = pool;
    this.#dispatcher = dispatcher;
    events.on("jobsLeased", () => this.#keepChecking());
    events.on("executorExited", (executor, exit) => this.#endOrphans(executor, exit));
    events.on("fenced", () => this.#cutShort((job) => job.receipt.identity.isFenced, FENCED));
    events.on("heartbeat", ({ cancelledIds }) => {
      const cancelled = new Set(cancelledIds);
      if (cancelled.size > 0) this.#cutShort((job) => cancelled.has(job.head.id), CANCEL);
      this.#keepChecking();
    });
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  /** Fires the signals of all running jobs, which may still finish. */
  announceShutdown(): void {
    this.#context.events.emit("aborting");
    for (const entry of this.#dispatcher.running()) this.#signal(entry, SHUTDOWN, Infinity);
  }

  /** Stops whatever still runs, at the end of a shutdown. */
  halt(): void {
    this.#isHalting = true;
    for (const entry of this.#dispatcher.running()) {
      const executor = this.#executorOf(entry);
      if (executor?.kill) executor.kill();
      else this.#signal(entry, SHUTDOWN, 0);
    }
  }

  /** One that has not started goes back. If it was cancelled, the database then ends it as such. */
  #cutShort(matches: (job: HeldJob) => boolean, cause: AbortCause): void {
    this.#dispatcher.recall(matches);
    for (const entry of this.#dispatcher.running()) {
      if (matches(entry.job)) this.#abort(entry, cause);
    }
  }

  #abort(entry: Entry, cause: AbortCause): void {
    const { job } = entry;
    if (job.abort?.cause === cause) return;
    job.abort = { cause, at: job.abort?.at ?? monotonicNow() };
    this.#signal(entry, cause, ABORT_GRACE_MS);
  }

  #signal(entry: Entry, cause: AbortCause, graceMs: number): void {
    this.#executorOf(entry)?.send({ type: "abort", ticket: entry.ticket, cause, graceMs });
  }

  #keepChecking(): void {
    if (!this.#isStopped) this.#timer ??= setTimeout(() => this.#check(), CHECK_MS);
  }

  #check(): void {
    this.#timer = undefined;
    const now = monotonicNow();
    const running = this.#dispatcher.running();
    for (const executor of this.#pool.all())
      this.#checkOn(executor, jobsOn(executor, running), now);
    if (!this.#dispatcher.isIdle) this.#keepChecking();
  }

  #checkOn(executor: Executor, entries: readonly Entry[], now: number): void {
    const { jobTimeout = Infinity, leaseTimeout } = this.#context.settings;
    const silentMs = executor.silentMs(now);
    const isBlocked = silentMs >= ANSWER_MS;
    const ticket = isBlocked ? executor.status.onCpu || (this.#blockers.get(executor) ?? 0) : 0;
    this.#blockers.set(executor, ticket);

    const late = entries.filter((entry) => isPastTimeout(entry, now));
    for (const entry of late) {
      // The others' clocks are put back when the thread answers again.
      const isToBlame = !isBlocked || entry.ticket === ticket;
      const { abort, task } = entry.job;
      if (isToBlame && !abort) this.#abort(entry, timeoutCause(task.handling.timeoutMs ?? 0));
    }

    const blocker = entries.find((entry) => entry.ticket === ticket)?.job;
    const isOverdue = late.length > 0 || entries.some(({ job }) => job.abort);
    // A ticket without a blocker is code that a finished job has left behind.
    const isExpendable = entries.length === 0 || executor.isTainted || isOverdue || ticket !== 0;
    const patienceMs = Math.min(jobTimeout + ABORT_GRACE_MS, leaseTimeout);
    if (mustEndThread({ silentMs, blocker, isExpendable }, patienceMs, now)) executor.kill?.();
  }

  #endOrphans(executor: Executor, { cause, isOutOfMemory }: Exit): void {
    const orphans = jobsOn(executor, this.#dispatcher.running());
    const culprit = executor.status.onCpu || (this.#blockers.get(executor) ?? 0);
    const isCertain = !isOutOfMemory || orphans.length === 1;
    const death = { cause, isShutdown: this.#isHalting, culprit, isCertain };
    for (const entry of orphans) {
      this.#dispatcher.endOrphan(entry, blame(entry.job, entry.ticket, death));
    }
  }

  #executorOf({ batch, index }: Entry): Executor | undefined {
    const id = batch.claims.stateOf(index);
    return this.#pool.all().find((executor) => executor.id === id);
  }
}

function jobsOn(executor: Executor, entries: readonly Entry[]): Entry[] {
  return entries.filter(({ batch, index }) => batch.claims.stateOf(index) === executor.id);
}

/** The time for which other code blocked its event loop does not count. */
function isPastTimeout({ job, batch, index }: Entry, now: number): boolean {
  const ranMs = now - (job.startedAt ?? now) - (batch.claims.blockedMs[index] ?? 0);
  return ranMs >= (job.task.handling.timeoutMs ?? Infinity);
}
