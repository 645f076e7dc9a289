import { monotonicNow } from "../../support/clock.ts";
import { deferred } from "../../support/deferred.ts";
import { CANCEL, SHUTDOWN, timeoutCause } from "../../tasks/abort.ts";
import type { AbortCause } from "../../tasks/abort.ts";
import { DONE, mayStartAgain } from "../../tasks/outcome.ts";
import type { Ending } from "../../tasks/outcome.ts";
import { CHUNK_OVERRUN_MS } from "../../worker-thread/chunk-runner.ts";
import type { JobReport } from "../../worker-thread/protocol.ts";
import { HORIZON_MS } from "../capacity.ts";
import type { Executor, ExecutorListener } from "../executors/executor.ts";
import type { HeldJob } from "../held-job.ts";
import { Assignment } from "./assignment.ts";
import { ABORT_GRACE_MS, isOverdue, mustEndThread, sentence } from "./verdict.ts";
import type { Death, Occupant } from "./verdict.ts";

export interface StationHooks {
  isWatched(): boolean;
  started(job: HeldJob): void;
  began(job: HeldJob): void;
  ended(job: HeldJob, ending: Ending, wallMs: number): void;
  /** Jobs that are still to run. */
  restore(jobs: HeldJob[]): void;
  suspect(job: HeldJob): void;
  /** The thread takes no more work, but cannot be ended and replaced until then. */
  lingers(until: Promise<void>): void;
  /** A slot or the thread has come free. */
  changed(): void;
  /** `cause` is set if the thread was lost, and not dismissed. */
  closed(station: Station, cause: string | undefined): void;
}

type RunningJob = Occupant & { readonly assignment: Assignment; readonly job: HeldJob };

/** One executor and the chunks on it. It turns what the executor shows and says into endings. */
export class Station implements ExecutorListener {
  readonly #executor: Executor;
  readonly #hooks: StationHooks;
  readonly #assignments = new Map<number, Assignment>();
  readonly #freeCells: number[];
  /** Cells that the executor has been too busy to let go of. While there are any, it gets no work. */
  readonly #unanswered = new Set<number>();
  readonly #closed = deferred();
  #loadMs = 0;
  #longChunks = 0;
  #isBlocked = false;
  #isRetired = false;
  #isClosed = false;
  #hasHistory = false;
  #lastUnansweredAt = 0;
  #death: Death = "crash";

  constructor(executor: Executor, hooks: StationHooks) {
    this.#executor = executor;
    this.#hooks = hooks;
    const { cells } = executor.board;
    this.#freeCells = Array.from({ length: cells }, (_, index) => cells - 1 - index);
    executor.listen(this);
  }

  get chunks(): number {
    return this.#assignments.size;
  }

  get longChunks(): number {
    return this.#longChunks;
  }

  get loadMs(): number {
    return this.#loadMs;
  }

  /** Whether one job here could hold up another. */
  get isShared(): boolean {
    const [first] = this.#assignments.values();
    return this.chunks > 1 || (first?.jobs.length ?? 0) > 1;
  }

  get maxChunkJobs(): number {
    return this.#executor.board.maxChunkJobs;
  }

  get acceptsWork(): boolean {
    const isStalled = this.#isBlocked || this.#unanswered.size > 0;
    return this.#executor.isUsable && !this.#isRetired && !isStalled;
  }

  /** The jobs that have been assigned and have not ended. */
  jobs(): HeldJob[] {
    return [...this.#assignments.values()].flatMap(({ jobs, collected }) => jobs.slice(collected));
  }

  assign(jobs: [HeldJob, ...HeldJob[]], now: number): void {
    const { board } = this.#executor;
    const cell = this.#freeCells.pop();
    if (cell === undefined) throw new Error("More chunks than slots on one thread");
    const assignment = new Assignment(cell, jobs, now, this.#isRetired);
    this.#assignments.set(cell, assignment);
    this.#loadMs += assignment.loadMs;
    if (assignment.isLong) this.#longChunks += 1;
    board.reset(cell);
    this.#executor.run(assignment.toChunk(this.#hooks.isWatched()));
  }

  /** Takes no more work from the dispatcher, and closes once it has none. */
  retire(): void {
    this.#isRetired = true;
  }

  /** Called every few milliseconds while the node has work. */
  tick(now: number): void {
    const { board } = this.#executor;
    let hasOverdue = false;
    this.noteStarts();
    for (const assignment of this.#assignments.values()) {
      if (now >= assignment.reclaimAt && !this.#reclaim(assignment)) continue;
      this.#age(assignment, now);
      if (assignment.abort === undefined) this.#checkTimeout(assignment, now);
      hasOverdue ||= isOverdue(assignment, now);
    }
    const onCpu = board.onCpu();
    // A job that was expected to be this busy is accounted for by its load.
    this.#isBlocked =
      onCpu !== undefined &&
      this.#assignments.get(onCpu)?.loadMs === 0 &&
      now - board.startTime(onCpu) > CHUNK_OVERRUN_MS;
    if (hasOverdue) this.#enforceAborts(now);
    this.closeIfDone();
  }

  /** Reads from the board which jobs have started. */
  noteStarts(): void {
    for (const assignment of this.#assignments.values()) {
      this.#noteStarts(assignment, this.#executor.board.read(assignment.cell).started);
    }
  }

  /** The job that `noteStarts` last saw start in the chunk that is on the CPU now. */
  jobOnCpu(): HeldJob | undefined {
    const assignment = this.#assignments.get(this.#executor.board.onCpu() ?? -1);
    return assignment?.jobs[assignment.begun - 1];
  }

  /** Takes back every job that has not started. */
  reclaimAll(): void {
    for (const assignment of this.#assignments.values()) this.#reclaim(assignment);
  }

  abortAll(cause: AbortCause, deadline: number): void {
    for (const assignment of this.#assignments.values()) this.#abort(assignment, cause, deadline);
  }

  /** Aborts the job if it is running here. If it has not started, it goes back to the backlog. */
  cancel(job: HeldJob, now: number): void {
    for (const assignment of this.#assignments.values()) {
      if (assignment.jobs.includes(job)) this.#abort(assignment, CANCEL, now + ABORT_GRACE_MS, job);
    }
  }

  /** Stops whatever still runs, at the end of a shutdown. */
  halt(): void {
    this.abortAll(SHUTDOWN, Infinity);
    if (this.chunks > 0) this.#end("shutdown", this.#running());
  }

  /** Ends a thread that has no job, and is blocked by something that an earlier one left running. */
  endIfStuck(now: number, patienceMs: number): void {
    const isStuck = this.chunks === 0 && this.#unanswered.size > 0 && this.#executor.isUsable;
    if (isStuck && now - this.#lastUnansweredAt > patienceMs) this.#end("unheeded-abort", []);
  }

  closeIfDone(): void {
    if (!this.#isRetired || this.chunks > 0 || !this.#executor.isUsable) return;
    this.#executor.dismiss();
    this.#close(undefined);
  }

  report(report: JobReport): void {
    const assignment = this.#assignments.get(report.cell);
    if (assignment === undefined) return;
    if (report.type === "abort-seen") {
      if (assignment.abort) assignment.abort.isSeen = true;
    } else if (report.type === "started") {
      this.#hooks.started(assignment.jobs[report.index] as HeldJob);
    } else {
      this.#collect(assignment, report.index);
      this.#collect(assignment, report.index + 1, report.ending);
    }
  }

  chunkEnded(cell: number): void {
    const assignment = this.#assignments.get(cell);
    if (assignment) this.#reclaim(assignment);
    this.#unanswered.delete(cell);
    this.#freeCells.push(cell);
    this.#isBlocked = false;
    this.closeIfDone();
    this.#hooks.changed();
  }

  died(cause: string): void {
    this.reclaimAll();
    const running = this.#running();
    for (const occupant of running) this.#sentence(occupant, running, cause);
    this.#close(this.#death === "shutdown" ? undefined : cause);
    this.#hooks.changed();
  }

  /** Collects what has finished and takes back what has not started. True if a job is running. */
  #reclaim(assignment: Assignment): boolean {
    const { started, finished } = this.#executor.board.revoke(assignment.cell);
    this.#noteStarts(assignment, started);
    if (finished > assignment.collected) {
      // After reading the board, so that every failure among the finished jobs has been heard of.
      this.#executor.flush();
      this.#collect(assignment, finished);
    }
    if (assignment.jobs.length > started) {
      const unstarted = assignment.jobs.splice(started);
      if (started === 0) for (const job of unstarted) job.bounces += 1;
      this.#hooks.restore(unstarted);
    }
    if (assignment.current !== undefined) return true;
    this.#release(assignment);
    this.#unanswered.add(assignment.cell);
    this.#lastUnansweredAt = monotonicNow();
    return false;
  }

  /** The board has only a chunk's latest start, which is within milliseconds of the others. */
  #noteStarts(assignment: Assignment, started: number): void {
    while (assignment.begun < started) {
      const job = assignment.jobs[assignment.begun++] as HeldJob;
      job.startedAt = this.#executor.board.startTime(assignment.cell);
      this.#hooks.began(job);
    }
  }

  /** Passes on one ending for the jobs up to `end`, and measures them. */
  #collect(assignment: Assignment, end: number, ending: Ending = DONE): void {
    const { board } = this.#executor;
    const { cell, jobs } = assignment;
    let [count, wallMs, busyMs] = [0, 0, 0];
    this.#noteStarts(assignment, end);
    while (assignment.collected < end) {
      const index = assignment.collected++;
      const job = jobs[index] as HeldJob;
      this.#hasHistory = true;
      count += 1;
      wallMs += board.wallMs(cell, index);
      busyMs += board.busyMs(cell, index);
      if (index + 1 === end || jobs[index + 1]?.task !== job.task) {
        job.task.measured(count, wallMs, busyMs);
        count = wallMs = busyMs = 0;
      }
      this.#hooks.ended(job, ending, board.wallMs(cell, index));
    }
  }

  /** Replaces guesses about a chunk with what has become plain. */
  #age(assignment: Assignment, now: number): void {
    const ageMs = now - assignment.sentAt;
    if (ageMs > 2 * assignment.loadMs) {
      this.#loadMs -= assignment.loadMs;
      assignment.loadMs = 0;
    }
    if (ageMs >= HORIZON_MS && !assignment.isLong) {
      assignment.isLong = true;
      this.#longChunks += 1;
      assignment.current?.detachRecord();
    }
  }

  #release(assignment: Assignment): void {
    if (!this.#assignments.delete(assignment.cell)) return;
    this.#loadMs = this.chunks === 0 ? 0 : this.#loadMs - assignment.loadMs;
    if (assignment.isLong) this.#longChunks -= 1;
  }

  #checkTimeout(assignment: Assignment, now: number): void {
    const { board } = this.#executor;
    const { started, finished } = board.read(assignment.cell);
    const job = started > finished ? assignment.jobs[finished] : undefined;
    const timeoutMs = job?.task.handling.timeoutMs;
    if (timeoutMs === undefined || now - board.startTime(assignment.cell) < timeoutMs) return;
    this.#abort(assignment, timeoutCause(timeoutMs), now + ABORT_GRACE_MS, job);
  }

  /** With `onlyIfRunning`, a chunk that is on another job is left to run that one. */
  #abort(
    assignment: Assignment,
    cause: AbortCause,
    deadline: number,
    onlyIfRunning?: HeldJob,
  ): void {
    if (!this.#reclaim(assignment) || (onlyIfRunning ?? assignment.current) !== assignment.current)
      return;
    if (assignment.abort && assignment.abort.deadline <= deadline) return;
    assignment.abort = { cause, deadline, isSeen: false };
    const { cell, collected: index } = assignment;
    this.#executor.abort({ type: "abort", cell, index, cause });
  }

  #running(): RunningJob[] {
    const onCpu = this.#executor.board.onCpu();
    return [...this.#assignments.values()].flatMap((assignment) => {
      const { current: job, abort, cell } = assignment;
      if (job === undefined) return [];
      const isOnCpu = cell === onCpu;
      const hasTimeout = job.task.handling.timeoutMs !== undefined;
      return { assignment, job, abort, isOnCpu, hasTimeout, mayStartAgain: mayStartAgain(job) };
    });
  }

  #enforceAborts(now: number): void {
    if (!this.#executor.isUsable) return;
    if ("kill" in this.#executor.lastResort) {
      const wasInService = !this.#isRetired;
      this.retire();
      this.reclaimAll();
      if (!mustEndThread(this.#running(), now)) {
        if (wasInService && this.chunks > 0) this.#hooks.lingers(this.#closed.promise);
        return;
      }
    }
    const overdue = this.#running().filter((occupant) => isOverdue(occupant, now));
    this.#end("unheeded-abort", overdue);
  }

  #end(death: Death, targets: readonly RunningJob[]): void {
    const { lastResort } = this.#executor;
    this.#death = death;
    if ("kill" in lastResort) return lastResort.kill();
    for (const occupant of targets) {
      lastResort.abandon(occupant.assignment.cell);
      this.#freeCells.push(occupant.assignment.cell);
      this.#sentence(occupant, [occupant], "could not be stopped");
    }
  }

  #sentence(occupant: RunningJob, running: readonly RunningJob[], cause: string): void {
    const { assignment, job } = occupant;
    const scene = { death: this.#death, occupants: running, hasHistory: this.#hasHistory };
    const fate = sentence(job, occupant, scene, cause);
    const wallMs = monotonicNow() - this.#executor.board.startTime(assignment.cell);
    this.#release(assignment);

    if (fate === "suspect") this.#hooks.suspect(job);
    else if (fate === "innocent") this.#hooks.restore([job]);
    else this.#hooks.ended(job, fate, wallMs);
  }

  #close(cause: string | undefined): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#closed.resolve();
    this.#hooks.closed(this, cause);
  }
}
