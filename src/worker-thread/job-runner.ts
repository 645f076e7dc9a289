import { clearTimeout, setImmediate, setTimeout } from "node:timers";

import { readHead } from "../db/job-record.ts";
import { monotonicNow } from "../support/clock.ts";
import { endingByAbort } from "../tasks/abort.ts";
import type { AbortCause } from "../tasks/abort.ts";
import { ActiveJob } from "../tasks/active-job.ts";
import type { LoadedTasks, Runnable } from "../tasks/loaded-tasks.ts";
import { DONE } from "../tasks/outcome.ts";
import type { Ending } from "../tasks/outcome.ts";
import { runJob } from "../tasks/run-job.ts";
import type { HandlerServices } from "../tasks/types.ts";
import type { Claims } from "./claims.ts";
import { JobTracker } from "./job-tracker.ts";
import { OfferedJobs } from "./offered-jobs.ts";
import type { Claimed } from "./offered-jobs.ts";
import { ticketOf } from "./protocol.ts";
import type { JobOrder, JobReport } from "./protocol.ts";
import type { ExecutorStatus, Slots } from "./slots.ts";

/** After this long the event loop gets a turn, for the sake of the jobs that wait on I/O. */
const TURN_MS = 2;

const REMOVED_TASK: Runnable = {
  handler() {
    throw new Error("The task was removed from this node after the job was leased");
  },
  backoff: undefined,
  keepMs: 0,
};

export interface RunnerParts {
  readonly executorId: number;
  readonly slots: Slots;
  readonly status: ExecutorStatus;
  readonly loaded: LoadedTasks;
  readonly services: HandlerServices;
  readonly report: (report: JobReport) => void;
  /** A handler ignored its abort signal. Its job is about to end, while its code may go on. */
  readonly abandoned: () => void;
}

interface Run {
  readonly job: ActiveJob;
  readonly ticket: number;
  readonly claims: Claims;
  readonly index: number;
  readonly isWatched: boolean;
  graceTimer?: NodeJS.Timeout;
}

/**
 * Runs jobs on one event loop: a thread's, or inline the coordinator's own. It claims the best
 * offered job whenever it can get a slot. A loop that is busy claims nothing, so no one needs to know
 * beforehand how long a job will take, or whether it computes.
 */
export class JobRunner {
  readonly tracker: JobTracker;
  readonly #parts: RunnerParts;
  readonly #services: HandlerServices;
  readonly #offered = new OfferedJobs();
  /** Those whose handlers have awaited, by ticket. */
  readonly #runs = new Map<number, Run>();
  #turnEndsAt: number | undefined;
  #isResuming = false;

  constructor(parts: RunnerParts) {
    const { status, loaded, services } = parts;
    this.#parts = parts;
    this.#services = { ...services, context: loaded.context };
    this.tracker = new JobTracker(status, loaded.hasTimeouts ? this.#excuseOthers : undefined);
  }

  obey(order: JobOrder): void {
    this.#parts.status.answeredAt = monotonicNow();
    if (order.type === "offer") this.#offered.add(order);
    else if (order.type === "abort") this.abort(order.ticket, order.cause, order.graceMs);
    this.#fillSlots();
  }

  /** Fires a job's signal, and ends the job after `graceMs` whatever it does. False if it has ended. */
  abort(ticket: number, cause: AbortCause, graceMs: number): boolean {
    const run = this.#runs.get(ticket);
    if (run === undefined) return false;
    this.tracker.enter(ticket);
    const decisive = run.job.abort(cause);
    this.tracker.leave();
    if (graceMs === Infinity || (run.graceTimer && graceMs > 0)) return true;
    clearTimeout(run.graceTimer);
    run.graceTimer = setTimeout(() => {
      this.#parts.abandoned();
      this.#handlerEnded(run, endingByAbort(run.job, run.job.abortCause ?? decisive));
    }, graceMs);
    return true;
  }

  #fillSlots(): void {
    const { slots, status, executorId } = this.#parts;
    for (let now; (now = monotonicNow()) < (this.#turnEndsAt ?? Infinity);) {
      if (this.#offered.isEmpty || !slots.tryTake(status)) return;
      this.#beginTurn(now);
      const claimed = status.isClosed ? undefined : this.#offered.claim(executorId, now);
      if (claimed === undefined) return slots.release(status, 1);
      if (!this.#start(claimed, now)) return this.#resumeAfterMicrotasks();
    }
  }

  /** Returns whether the job has ended already. */
  #start({ batch, index, record }: Claimed, now: number): boolean {
    const { status, loaded, report } = this.#parts;
    const { batchId, taskNames, nodeId, lockedAt, isWatched } = batch.offer;
    const head = readHead(record);
    const taskIdentifier = taskNames[head.taskId] ?? "";
    const task = loaded.tasks.get(taskIdentifier) ?? REMOVED_TASK;
    const context = { taskIdentifier, nodeId, lockedAt };
    const job = new ActiveJob(record, head, context, task, this.#services, now);
    const run = { job, ticket: ticketOf(batchId, index), claims: batch.claims, index, isWatched };
    if (isWatched) report({ type: "started", ticket: run.ticket });

    status.computingSince = now;
    this.tracker.enter(run.ticket);
    const { tracing } = this.#services;
    const ending = tracing ? tracing.process(job, runJob) : runJob(job);
    this.tracker.leave();
    status.computingSince = 0;

    if (!(ending instanceof Promise)) {
      this.#finish(run, ending);
      return true;
    }
    this.#runs.set(run.ticket, run);
    void ending.then((late) => this.#handlerEnded(run, late));
    return false;
  }

  #handlerEnded(run: Run, ending: Ending): void {
    if (!this.#runs.delete(run.ticket)) return;
    clearTimeout(run.graceTimer);
    const finish = (): void => {
      this.#finish(run, ending);
      this.#fillSlots();
    };
    const { kind } = ending.outcome;
    if (run.job.abortCause === undefined || kind === "done" || kind === "snoozed") finish();
    else void run.job.resources.stop().then(finish);
  }

  #finish({ job, ticket, claims, index, isWatched }: Run, plain: Ending): void {
    const { slots, status, report } = this.#parts;
    const ending = this.#services.tracing?.end(job, plain) ?? plain;
    const now = monotonicNow();
    claims.ranMs[index] = now - job.startedAt;
    // Before its claim shows it finished, or the coordinator would take it for done.
    if (isWatched || ending !== DONE) report({ type: "ended", ticket, ending });
    claims.finish(index, ending.outcome.kind === "returned");
    slots.release(status, 1);
    this.#beginTurn(now);
  }

  /** A handler may await only a formality before it computes. The next job must not start beside it. */
  #resumeAfterMicrotasks(): void {
    if (this.#isResuming || this.#parts.slots.free === 0) return;
    this.#isResuming = true;
    queueMicrotask(() =>
      process.nextTick(() => {
        this.#isResuming = false;
        this.#fillSlots();
      }),
    );
  }

  #beginTurn(now: number): void {
    if (this.#turnEndsAt !== undefined) return;
    const endsAt = (this.#turnEndsAt = now + TURN_MS);
    setImmediate(() => {
      const answeredAt = (this.#parts.status.answeredAt = monotonicNow());
      this.#turnEndsAt = undefined;
      // While jobs are waiting, the coordinator looks in by itself.
      if (this.#offered.isEmpty) this.#parts.report({ type: "drained" });
      else if (answeredAt >= endsAt) this.#fillSlots();
    });
  }

  readonly #excuseOthers = (blocker: number, ms: number): void => {
    for (const { ticket, claims, index } of this.#runs.values()) {
      if (ticket !== blocker) claims.blockedMs[index] = (claims.blockedMs[index] ?? 0) + ms;
    }
  };
}
