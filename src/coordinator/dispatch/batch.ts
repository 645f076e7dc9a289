import { BEHIND, Claims, FINISHED, READY, WITHDRAWN } from "../../worker-thread/claims.ts";
import { ticketOf } from "../../worker-thread/protocol.ts";
import type { Offer } from "../../worker-thread/protocol.ts";
import type { Executor } from "../executors/executor.ts";
import type { HeldJob, QueueRun } from "../held-job.ts";
import type { BatchResult } from "../lease/lease-sizer.ts";
import type { RecordBuffers } from "./record-buffers.ts";

/** A job that has waited this long in the node goes back, for a node that can start it. */
export const MAX_WAIT_MS = 250;
/** The same for a job that a later add or removal could affect, or that was not to wait at all. */
const BRIEF_WAIT_MS = 50;

export interface BatchOptions {
  /** How many of the jobs had a free slot when they were asked for. */
  readonly freeSlots: number;
  /** Multiplies the time that they may wait. */
  readonly patience: number;
  readonly isWatched: boolean;
  readonly buffers: RecordBuffers;
}

/** A job of a batch that has not ended. */
export interface Entry {
  readonly job: HeldJob;
  readonly batch: Batch;
  readonly index: number;
  readonly ticket: number;
  /** Whether it stands behind another job of its named queue. */
  readonly isFollower: boolean;
}

/** What one look at the claims has found. Each job is found started once, and then finished once. */
export interface Changes {
  readonly started: Entry[];
  readonly finished: Entry[];
  readonly withdrawn: Entry[];
}

/** The jobs of one lease, from their arrival until each has ended or gone back. */
export class Batch {
  readonly claims: Claims;
  /** By ticket, in starting order. */
  readonly entries = new Map<number, Entry>();
  readonly receivedAt: number;
  waiting: number;
  ready = 0;
  readonly #allowedMs: number;
  readonly #freeRecords: () => void;
  /** The best job, if it had a free slot. */
  #expected: HeldJob | undefined;
  readonly #offeredTo = new WeakSet<Executor>();
  /** Dropped once nothing is waiting. */
  #offer: Offer | undefined;
  #seenChanges = -1;
  #nextExpiry = 0;
  #started = 0;
  #firstStartAt = Infinity;
  #lastLeftAt = 0;
  #wasRecalled = false;

  constructor(id: number, leased: readonly HeldJob[], options: BatchOptions) {
    const jobs = inStartingOrder(leased, options.freeSlots);
    const { identity, lockedAt, receivedAt } = (jobs[0] as HeldJob).receipt;
    const claims = (this.claims = new Claims(jobs.length));
    const runs = new Map<number, { run: QueueRun; lastIndex: number }>();
    const taskNames: Record<number, string> = {};
    // UTF-8 needs at most three bytes for each unit, and pages that stay untouched cost nothing.
    const records = options.buffers.take(jobs.reduce((sum, job) => sum + 3 * job.record.length, 0));
    let written = 0;

    for (const [index, job] of jobs.entries()) {
      const { queueId, priority } = job.head;
      const leader = runs.get(queueId);
      if (leader) claims.putBehind(index, leader.lastIndex);
      if (queueId !== 0) {
        job.run = leader?.run ?? { queueId, unended: 0, unwritten: 0 };
        job.run.unended = job.run.unwritten += 1;
        runs.set(queueId, { run: job.run, lastIndex: index });
      }
      claims.priority[index] = priority;
      claims.recordEnd[index] = written += records.write(job.record, written);
      claims.startBy[index] = Math.min(identity.trustedUntil, startByOf(job, options.patience));
      taskNames[job.task.id] = job.task.name;
      const ticket = ticketOf(id, index);
      this.entries.set(ticket, {
        job,
        batch: this,
        index,
        ticket,
        isFollower: leader !== undefined,
      });
    }
    this.waiting = jobs.length;
    this.receivedAt = receivedAt;
    this.#allowedMs = jobs.some(mayWaitBriefly) ? BRIEF_WAIT_MS : MAX_WAIT_MS;
    this.#freeRecords = () => options.buffers.giveBack(records);
    this.#expected = options.freeSlots > 0 ? jobs[0] : undefined;
    this.#offer = {
      type: "offer",
      batchId: id,
      size: jobs.length,
      records: records.buffer,
      claims: claims.buffer,
      taskNames,
      nodeId: identity.id,
      lockedAt,
      isWatched: options.isWatched,
    };
    this.recall((job) => job.isRefused);
  }

  offerTo(executor: Executor, only?: readonly number[]): void {
    if (this.#offer === undefined || this.#offeredTo.has(executor)) return;
    this.#offeredTo.add(executor);
    executor.send(only ? { ...this.#offer, only } : this.#offer);
  }

  /** The indexes of the waiting jobs that match. */
  waitingAmong(matches: (job: HeldJob) => boolean): number[] {
    if (this.waiting === 0) return [];
    return [...this.entries.values()]
      .filter(({ job, index }) => this.claims.isWaiting(index) && matches(job))
      .map(({ index }) => index);
  }

  /** Withdraws the jobs that match, unless they have started. */
  recall(matches: (job: HeldJob) => boolean): void {
    if (this.waiting === 0) return;
    for (const { job, index } of this.entries.values()) {
      if (!matches(job)) continue;
      this.claims.withdraw(index);
      this.#wasRecalled = true;
    }
  }

  /** The first job that is ready and has waited too long. */
  firstLate(now: number): Entry | undefined {
    if (now <= this.#nextExpiry) return undefined;
    const isLate = ({ index }: Entry): boolean =>
      this.claims.isLate(index, now) && this.claims.stateOf(index) === READY;
    return [...this.entries.values()].find(isLate);
  }

  /** Withdraws a job and all behind it. The last goes first, so that no executor finds it the best. */
  withdrawFrom(ticket: number): void {
    for (const entry of [...this.entries.values()].reverse()) {
      if (entry.ticket >= ticket) this.claims.withdraw(entry.index);
    }
  }

  /** Adds to `changes` what the executors have done, and withdraws those whose queue has been too slow. */
  look(now: number, changes: Changes): void {
    const { claims } = this;
    if (claims.changes === this.#seenChanges && now <= this.#nextExpiry) return;
    this.#seenChanges = claims.changes;
    this.#nextExpiry = Infinity;
    this.waiting = this.ready = 0;

    for (const entry of this.entries.values()) {
      const { index } = entry;
      const startBy = claims.startBy[index] ?? 0;
      if (now > startBy && claims.stateOf(index) === BEHIND) claims.withdraw(index);
      const state = claims.stateOf(index);
      if (state === WITHDRAWN) {
        if (!entry.isFollower) this.#lastLeftAt = now;
        changes.withdrawn.push(entry);
      } else if (state === FINISHED || state > READY) {
        if (this.noteStart(entry)) changes.started.push(entry);
        if (state === FINISHED) changes.finished.push(entry);
      } else {
        this.waiting += 1;
        if (state === READY) this.ready += 1;
        this.#nextExpiry = Math.min(this.#nextExpiry, startBy);
      }
    }
  }

  /** Returns false if the job was known to have started. */
  noteStart({ job, index, isFollower }: Entry): boolean {
    if (job.startedAt !== undefined) return false;
    job.startedAt = this.claims.startedAt[index] ?? 0;
    this.#started += 1;
    this.#firstStartAt = Math.min(this.#firstStartAt, job.startedAt);
    // A follower waits for its queue, which says nothing of how much the node can start.
    if (!isFollower) this.#lastLeftAt = Math.max(this.#lastLeftAt, job.startedAt);
    return true;
  }

  /** Once, when its last job has stopped waiting; and only if nothing but the node's pace decided that. */
  takeResult(): BatchResult | undefined {
    if (this.waiting > 0 || this.#offer === undefined) return undefined;
    const hasStalled = this.#expected !== undefined && this.#expected.startedAt === undefined;
    this.#offer = this.#expected = undefined;
    if (!this.claims.isBeingRead) this.#freeRecords();
    if (this.#wasRecalled) return undefined;
    const elapsedMs = this.#lastLeftAt - this.receivedAt;
    const handoverMs = Math.min(elapsedMs, this.#firstStartAt - this.receivedAt);
    return {
      started: this.#started,
      elapsedMs,
      handoverMs,
      allowedMs: this.#allowedMs,
      hasStalled,
    };
  }
}

function mayWaitBriefly({ head }: HeldJob): boolean {
  return head.hasKey || head.queueId !== 0 || head.needsSlot;
}

function startByOf(job: HeldJob, patience: number): number {
  const { receivedAt, freshAt } = job.receipt;
  // A rate limit's reservation lapses: see lease/rate-limiter.ts.
  const latest = receivedAt + MAX_WAIT_MS * (job.task.policy?.rateLimit ? 1 : patience);
  return mayWaitBriefly(job) ? Math.min(latest, freshAt + BRIEF_WAIT_MS * patience) : latest;
}

/** Moves up into the free slots the jobs that need one: see howdah_lease. */
function inStartingOrder(jobs: readonly HeldJob[], freeSlots: number): readonly HeldJob[] {
  if (!jobs.some(({ head }, index) => head.needsSlot && index >= freeSlots)) return jobs;
  const rest = jobs.slice(1);
  const early = rest.filter(({ head }) => head.needsSlot);
  return [...jobs.slice(0, 1), ...early, ...rest.filter(({ head }) => !head.needsSlot)];
}
