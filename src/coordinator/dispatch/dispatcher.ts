import { monotonicNow } from "../../support/clock.ts";
import { ignore } from "../../support/deferred.ts";
import { FENCED, SHUTDOWN } from "../../tasks/abort.ts";
import { RETURNED } from "../../tasks/outcome.ts";
import type { Ending } from "../../tasks/outcome.ts";
import { CHUNK_OVERRUN_MS } from "../../worker-thread/chunk-runner.ts";
import { HORIZON_MS } from "../capacity.ts";
import type { Load } from "../capacity.ts";
import type { NodeContext } from "../context.ts";
import type { Executor } from "../executors/executor.ts";
import type { HeldJob } from "../held-job.ts";
import { expiryOf } from "./assignment.ts";
import { Backlog } from "./backlog.ts";
import { Pace } from "./pace.ts";
import { CHUNK_MS, chooseThread, chunkSize } from "./placement.ts";
import { Station } from "./station.ts";
import type { StationHooks } from "./station.ts";
import { Trials } from "./trials.ts";
import { ABORT_GRACE_MS } from "./verdict.ts";

const LARGE_BATCH = 200;

export interface DispatcherHooks {
  /** The job needs nothing more than to have its outcome written. */
  finished(job: HeldJob, ending: Ending, ranMs: number | undefined): void;
  /** The load has changed. */
  changed(): void;
  /** A thread beyond the regular ones. It goes when its executor is dismissed. */
  spareExecutor(): Promise<Executor>;
}

/** Moves leased jobs into free slots, and sees each of them to an ending. */
export class Dispatcher {
  readonly #context: NodeContext;
  readonly #hooks: DispatcherHooks;
  readonly #stationHooks: StationHooks;
  readonly #backlog = new Backlog();
  readonly #pace = new Pace();
  readonly #stations = new Set<Station>();
  readonly #trials: Trials;
  #unfinished = 0;
  #ticker: NodeJS.Timeout | undefined;
  #tickAt = Infinity;
  #isDraining = false;
  #isStopped = false;

  constructor(context: NodeContext, hooks: DispatcherHooks) {
    const { events, logger } = context;
    this.#context = context;
    this.#hooks = hooks;
    this.#trials = new Trials({
      maxAtOnce: context.settings.threads,
      spareExecutor: () => hooks.spareExecutor(),
      begin: (...trial) => this.#beginTrial(...trial),
      restore: (job) => this.#backlog.restore([job]),
      changed: () => this.advance(),
    });
    this.#stationHooks = {
      isWatched: () => events.areJobsWatched,
      started: (job) => events.emit("jobStarted", job),
      began: (job) => events.emit("jobBegan", job),
      ended: (job, ending, wallMs) => {
        events.emit("jobEnded", job, ending, wallMs);
        const followers = this.#backlog.ended(job, ending.outcome.kind === "returned");
        this.#pace.jobEnded();
        this.#unfinished -= 1;
        hooks.finished(job, ending, wallMs);
        this.#giveBack(followers);
      },
      restore: (jobs) => this.#backlog.restore(jobs),
      suspect: (job) => this.#trials.add(job),
      // If no thread can be had, the node is only slower for the time.
      lingers: (until) => void this.#employSpare(until).catch(ignore),
      changed: () => this.advance(),
      closed: (station, cause) => {
        this.#stations.delete(station);
        if (cause === undefined) return;
        logger.warn(`A thread ${cause}`);
        events.emit("threadLost", cause);
      },
    };
  }

  get isIdle(): boolean {
    return this.#slotsInUse() === 0 && !this.hasReadyJobs;
  }

  get hasReadyJobs(): boolean {
    return this.#backlog.next !== undefined;
  }

  get executorsInUse(): number {
    return [...this.#stations].filter((station) => station.chunks > 0).length;
  }

  /** Brings `startedAt` and the `jobBegan` events up to date. */
  noteStarts(): void {
    for (const station of this.#stations) station.noteStarts();
  }

  /** The started jobs whose handlers may not have reached their first `await`. */
  jobsOnCpu(): HeldJob[] {
    this.noteStarts();
    return [...this.#stations].flatMap((station) => station.jobOnCpu() ?? []);
  }

  load(): Load {
    let longSlots = this.#trials.suspects.length;
    let openThreads = 0;
    for (const station of this.#stations) {
      longSlots += station.longChunks;
      if (station.acceptsWork && station.loadMs < HORIZON_MS) openThreads += 1;
    }
    return {
      slots: this.#context.settings.concurrency,
      slotsInUse: this.#slotsInUse(),
      longSlots,
      openThreads,
      waiting: this.#backlog.demand(),
      hasReadyJobs: this.hasReadyJobs,
      jobsPerMs: this.#pace.jobsPerMs,
    };
  }

  /** The jobs that are in a slot. */
  runningJobs(): HeldJob[] {
    return [...this.#trials.suspects, ...[...this.#stations].flatMap((station) => station.jobs())];
  }

  /** Returns a function that retires the executor. */
  addExecutor(executor: Executor): () => void {
    const station = new Station(executor, this.#stationHooks);
    this.#stations.add(station);
    this.advance();
    return () => {
      station.retire();
      station.closeIfDone();
    };
  }

  accept(jobs: readonly HeldJob[]): void {
    this.#backlog.add(jobs);
    this.#unfinished += jobs.length;
    if (jobs.some((job) => job.isWithdrawn)) this.#expire(monotonicNow());
    // Handing out a large batch takes long enough for the next lease to be worth sending first.
    if (jobs.length < LARGE_BATCH) this.advance();
    else setImmediate(() => this.advance());
  }

  /** A job that has not started goes back, and the database then ends it as cancelled. */
  cancel(jobs: readonly HeldJob[]): void {
    const now = monotonicNow();
    for (const job of jobs) {
      job.isWithdrawn = true;
      for (const station of this.#stations) station.cancel(job, now);
    }
    this.#expire(now);
    this.advance();
  }

  /** Starts nothing more, and gives back all that has not started. */
  drain(): void {
    this.#isDraining = true;
    for (const station of this.#stations) station.reclaimAll();
    this.advance();
  }

  abortRunning(): void {
    this.#context.events.emit("aborting");
    for (const station of this.#stations) station.abortAll(SHUTDOWN, Infinity);
  }

  halt(): void {
    for (const station of this.#stations) station.halt();
    this.advance();
  }

  /** The node's identity has been fenced: its jobs are no longer its own. */
  fence(): void {
    const deadline = monotonicNow() + ABORT_GRACE_MS;
    for (const station of this.#stations) station.abortAll(FENCED, deadline);
    this.#expire(monotonicNow());
    this.advance();
  }

  stop(): void {
    this.#isDraining = this.#isStopped = true;
    clearTimeout(this.#ticker);
  }

  /** Called now and then, also while the node has no jobs. */
  patrol(): void {
    const { jobTimeout = Infinity, leaseTimeout } = this.#context.settings;
    const patienceMs = Math.min(jobTimeout + ABORT_GRACE_MS, leaseTimeout);
    for (const station of this.#stations) station.endIfStuck(monotonicNow(), patienceMs);
    this.advance();
  }

  advance(): void {
    if (this.#isDraining) this.#expire(Infinity);
    else this.#dispatch();
    this.#trials.advance();
    this.#pace.update(monotonicNow(), this.#unfinished > this.#slotsInUse());
    this.#scheduleTick();
    this.#hooks.changed();
  }

  #dispatch(): void {
    const now = monotonicNow();
    let freeSlots = this.#context.settings.concurrency - this.#slotsInUse();
    let size: number | undefined;
    for (let next; freeSlots > 0 && (next = this.#backlog.next); freeSlots--) {
      // It would only come straight back. The next tick or heartbeat deals with it.
      if (now > Math.min(next.batch.identity.trustedUntil, expiryOf(next))) return;
      const station = chooseThread(this.#stations);
      if (station === undefined) return;
      const waitingJobs = this.#backlog.demand().jobs;
      size ??= chunkSize(next.task, { waitingJobs, freeSlots, threads: this.#stations.size });
      const jobs = this.#backlog.take(Math.min(size, station.maxChunkJobs), CHUNK_MS);
      station.assign(jobs as [HeldJob, ...HeldJob[]], now);
    }
  }

  /** Often only if a job could be stuck behind another, since each tick takes CPU from the jobs. */
  #scheduleTick(): void {
    if (this.isIdle || this.#isStopped) return;
    const isShared = [...this.#stations].some((station) => station.isShared);
    const delayMs = isShared ? CHUNK_OVERRUN_MS : HORIZON_MS;
    const tickAt = monotonicNow() + delayMs;
    if (tickAt >= this.#tickAt) return;
    this.#tickAt = tickAt;
    clearTimeout(this.#ticker);
    this.#ticker = setTimeout(() => this.#tick(), delayMs + 1);
  }

  #tick(): void {
    const now = monotonicNow();
    this.#tickAt = Infinity;
    for (const station of this.#stations) station.tick(now);
    this.#expire(now);
    this.advance();
  }

  #expire(now: number): void {
    const isLost = (job: HeldJob): boolean =>
      this.#isDraining || job.isWithdrawn || job.batch.identity.isFenced;
    this.#backlog.restore(this.#trials.remove(isLost));
    this.#giveBack(this.#backlog.remove((job) => isLost(job) || now > expiryOf(job)));
  }

  #giveBack(jobs: readonly HeldJob[]): void {
    this.#unfinished -= jobs.length;
    for (const job of jobs) this.#hooks.finished(job, RETURNED, undefined);
  }

  #beginTrial(job: HeldJob, executor: Executor, ended: () => void): void {
    const station = new Station(executor, {
      ...this.#stationHooks,
      closed: (...facts) => {
        ended();
        this.#stationHooks.closed(...facts);
      },
    });
    this.#stations.add(station);
    station.retire();
    station.assign([job], monotonicNow());
  }

  async #employSpare(until: Promise<void>): Promise<void> {
    if (this.#isDraining) return;
    const retire = this.addExecutor(await this.#hooks.spareExecutor());
    await until;
    retire();
  }

  #slotsInUse(): number {
    let slots = this.#trials.suspects.length;
    for (const station of this.#stations) slots += station.chunks;
    return slots;
  }
}
