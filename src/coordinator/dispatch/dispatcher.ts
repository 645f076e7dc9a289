import { clearTimeout, setImmediate, setTimeout } from "node:timers";

import type { Room } from "../../db/lease.ts";
import { monotonicNow } from "../../support/clock.ts";
import { DONE, RETURNED } from "../../tasks/outcome.ts";
import type { Ending } from "../../tasks/outcome.ts";
import { batchIdOf } from "../../worker-thread/protocol.ts";
import type { JobReport } from "../../worker-thread/protocol.ts";
import type { Slots } from "../../worker-thread/slots.ts";
import type { NodeContext } from "../context.ts";
import type { ExecutorPool } from "../executors/executor-pool.ts";
import type { HeldJob } from "../held-job.ts";
import type { LeaseSizer, Load } from "../lease/lease-sizer.ts";
import type { Settler } from "../settle/settler.ts";
import { Batch } from "./batch.ts";
import type { Changes, Entry } from "./batch.ts";
import type { LightThread } from "./light-thread.ts";
import { ANSWER_MS, offerBatches } from "./placement.ts";
import { RecordBuffers } from "./record-buffers.ts";

/** How often the claims are read while jobs are waiting, and while they are only running. */
const [WAITING_TICK_MS, RUNNING_TICK_MS] = [10, 50];

export interface DispatcherParts {
  readonly slots: Slots;
  readonly pool: ExecutorPool;
  readonly lightThread: LightThread;
  readonly sizer: LeaseSizer;
  readonly settler: Settler;
}

/** Offers leased jobs to the executors, and passes each on to the settler when it ends or goes back. */
export class Dispatcher {
  /** The last job that went back for having waited too long, and when. */
  lastLate: { readonly job: HeldJob; readonly at: number } | undefined;
  readonly #context: NodeContext;
  readonly #parts: DispatcherParts;
  readonly #batches = new Map<number, Batch>();
  readonly #buffers = new RecordBuffers();
  #lastBatchId = 0;
  #waiting = 0;
  #ready = 0;
  #ticker: NodeJS.Timeout | undefined;
  #tickAt = Infinity;
  /** Only the light thread answers. */
  #isCrowded = false;
  #isAdvanceDue = false;
  #isDraining = false;
  #isStopped = false;

  constructor(context: NodeContext, parts: DispatcherParts) {
    const { events } = context;
    this.#context = context;
    this.#parts = parts;
    events.on("jobReport", (report) => this.#receive(report));
    events.on("executorsChanged", () => this.#advanceSoon());
    events.on("paused", () => this.recall(() => true));
    events.on("heartbeat", () => this.#tick());
  }

  get isIdle(): boolean {
    return this.#batches.size === 0;
  }

  load(now: number, answerMs: number = ANSWER_MS): Load {
    const { free } = this.#parts.slots;
    const freeSlots = this.#hasAnsweringThread(now, answerMs) ? Math.max(0, free - this.#ready) : 0;
    return { freeSlots, waiting: this.#waiting, ready: this.#ready };
  }

  /** What the light thread could start, while no other thread answers. */
  lightRoom(now: number): Pick<Room, "freeSlots" | "heldTaskIds"> | undefined {
    const { slots, lightThread } = this.#parts;
    if (!this.#isCrowdedAt(now)) return undefined;
    const waiting = [...this.#batches.values()].flatMap((each) =>
      each.waitingAmong(lightThread.takes),
    );
    const freeSlots = slots.free - waiting.length;
    return freeSlots > 0 ? { freeSlots, heldTaskIds: lightThread.heavyTaskIds } : undefined;
  }

  /** The jobs that have started and not ended. */
  running(): Entry[] {
    this.collect();
    return [...this.#batches.values()].flatMap((batch) =>
      [...batch.entries.values()].filter(({ job }) => job.startedAt !== undefined),
    );
  }

  /** The started jobs whose handlers have not reached their first `await`. */
  computing(): HeldJob[] {
    this.collect();
    return this.#parts.pool
      .all()
      .flatMap(({ status }) => (status.computingSince && this.#entryOf(status.onCpu)?.job) || []);
  }

  accept(jobs: readonly HeldJob[], { freeSlots }: Room, isOutdated: boolean): void {
    const id = ++this.#lastBatchId;
    const { patience } = this.#parts.sizer;
    const isWatched = this.#context.events.areJobsWatched;
    const batch = new Batch(id, jobs, { freeSlots, patience, isWatched, buffers: this.#buffers });
    if (isOutdated || this.#isDraining) batch.recall(() => true);
    this.#batches.set(id, batch);
    this.#advance();
  }

  /** Gives back the jobs that match and have not started. */
  recall(matches: (job: HeldJob) => boolean): void {
    for (const batch of this.#batches.values()) batch.recall(matches);
    this.#advance();
  }

  /** Starts nothing more. */
  drain(): void {
    this.#isDraining = true;
    this.recall(() => true);
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#ticker);
  }

  /** Ends a job whose executor can no longer do so. */
  endOrphan(entry: Entry, ending: Ending): void {
    const { batch, index, job } = entry;
    batch.claims.ranMs[index] = monotonicNow() - (job.startedAt ?? 0);
    batch.claims.finish(index, true);
    this.#end(entry, ending);
    this.#advanceSoon();
  }

  /** Reads from the claims which jobs have started, finished or been withdrawn. */
  collect(): void {
    const now = monotonicNow();
    this.#isCrowded = this.#isCrowdedAt(now);
    this.#withdrawLate(now);
    const changes: Changes = { started: [], finished: [], withdrawn: [] };
    for (const batch of this.#batches.values()) batch.look(now, changes);
    for (const { job } of changes.started) this.#context.events.emit("jobBegan", job);
    // After reading the claims, so that every failure among the finished jobs has been heard of.
    if (changes.finished.length > 0) this.#parts.pool.flush();
    for (const entry of changes.finished) this.#end(entry, DONE);
    for (const entry of changes.withdrawn) this.#end(entry, RETURNED);

    this.#waiting = this.#ready = 0;
    for (const [id, batch] of this.#batches) {
      const result = batch.takeResult();
      if (result) this.#parts.sizer.batchEnded(result);
      if (batch.entries.size === 0) this.#batches.delete(id);
      this.#waiting += batch.waiting;
      this.#ready += batch.ready;
    }
  }

  #withdrawLate(now: number): void {
    const batches = [...this.#batches.values()];
    const late = batches.map((batch) => batch.firstLate(now)).find(Boolean);
    if (late === undefined) return;
    this.lastLate = { job: late.job, at: now };
    for (const batch of batches.reverse()) batch.withdrawFrom(late.ticket);
  }

  #isCrowdedAt(now: number): boolean {
    const hasLightThread = this.#parts.lightThread.executor(now) !== undefined;
    return hasLightThread && !this.#hasAnsweringThread(now, ANSWER_MS);
  }

  #hasAnsweringThread(now: number, withinMs: number): boolean {
    return this.#parts.pool.regular().some((executor) => executor.silentMs(now) < withinMs);
  }

  #entryOf(ticket: number): Entry | undefined {
    return this.#batches.get(batchIdOf(ticket))?.entries.get(ticket);
  }

  #receive(report: JobReport): void {
    if (report.type === "drained") return this.#advanceSoon();
    const { events } = this.#context;
    const entry = this.#entryOf(report.ticket);
    if (entry === undefined) return;
    if (entry.batch.noteStart(entry)) events.emit("jobBegan", entry.job);
    if (report.type === "started") events.emit("jobStarted", entry.job);
    else this.#end(entry, report.ending);
  }

  #end({ job, batch, index, ticket }: Entry, ending: Ending): void {
    if (!batch.entries.delete(ticket)) return;
    job.hasEnded = true;
    if (job.run) job.run.unended -= 1;
    const ranMs = job.startedAt === undefined ? undefined : (batch.claims.ranMs[index] ?? 0);
    if (ranMs !== undefined) {
      const { sizer, lightThread } = this.#parts;
      // The light thread's pace would have the node prefetch heavy jobs.
      if (!this.#isCrowded || !lightThread.takes(job)) {
        sizer.jobEnded(job.startedAt ?? 0, ranMs, job.run !== undefined);
      }
      lightThread.jobEnded(job);
      this.#context.events.emit("jobEnded", job, ending, ranMs);
    }
    this.#parts.settler.add(job, ending, ranMs);
  }

  #advanceSoon(): void {
    if (this.#isAdvanceDue) return;
    this.#isAdvanceDue = true;
    setImmediate(() => {
      this.#isAdvanceDue = false;
      this.#advance();
    });
  }

  #advance(): void {
    const { slots, pool, lightThread, sizer, settler } = this.#parts;
    if (this.#isStopped) return;
    this.collect();
    const now = monotonicNow();
    sizer.observe(now, !this.isIdle);
    lightThread.observe(now, slots.free > 0, ({ status }) => this.#entryOf(status.onCpu)?.job);
    pool.reconcile();
    if (this.#waiting > 0) offerBatches([...this.#batches.values()], this.#parts, now);
    // While jobs are waiting, the CPU is better spent on them: results go out with the next lease.
    if (this.#ready === 0) settler.flush();
    this.#scheduleTick(now);
    this.#context.events.emit("progress");
  }

  #scheduleTick(now: number): void {
    const isAnySilent = this.#parts.pool.all().some((executor) => executor.silentMs(now) > 0);
    if (this.isIdle && !isAnySilent) return;
    const delayMs = this.#waiting > 0 ? WAITING_TICK_MS : RUNNING_TICK_MS;
    if (now + delayMs >= this.#tickAt) return;
    this.#tickAt = now + delayMs;
    clearTimeout(this.#ticker);
    this.#ticker = setTimeout(() => {
      this.#tickAt = Infinity;
      if (this.isIdle) this.#advance();
      else this.#tick();
    }, delayMs);
  }

  #tick(): void {
    for (const executor of this.#parts.pool.all()) executor.ping();
    this.#advance();
  }
}
