import type { Queryable } from "../db/database.ts";
import { isRefusal, wasRolledBack } from "../db/errors.ts";
import { leaseJobs } from "../db/lease.ts";
import type { Lease, Room } from "../db/lease.ts";
import { returnStrays } from "../db/nodes.ts";
import { backoffDelay } from "../support/backoff.ts";
import { monotonicNow } from "../support/clock.ts";
import type { Service } from "../support/service.ts";
import { Trouble } from "../support/trouble.ts";
import { Bookmarks } from "./bookmarks.ts";
import type { Demand } from "./capacity.ts";
import type { NodeContext } from "./context.ts";
import { Tally } from "./dispatch/backlog.ts";
import { HeldJob } from "./held-job.ts";
import type { Batch, Identity } from "./held-job.ts";
import { idsOf } from "./holdings.ts";
import type { Holdings } from "./holdings.ts";
import type { Limiter } from "./limiter.ts";
import { Refusals } from "./refusal.ts";
import type { TaskCatalog } from "./task-catalog.ts";

export interface LeaserParts {
  readonly db: Queryable;
  readonly catalog: TaskCatalog;
  readonly limiter: Limiter;
  readonly holdings: Holdings;
  readonly identity: () => Identity;
  /** What the node can take now, if a lease is worth making. */
  readonly plan: (lastLease: Demand) => Room | undefined;
  readonly forbiddenFlags: (() => Promise<readonly string[] | null>) | undefined;
  readonly leased: (jobs: HeldJob[]) => void;
  /** The database says that the identity may be void. */
  readonly doubtIdentity: () => void;
  readonly changed: () => void;
}

// How often `isDry` waits for rows that someone else has locked: about a second in all.
const MAX_CONTENDED_TRIES = 8;

/** Leases whenever there may be work and the node has room, one lease at a time. */
export class Leaser implements Service {
  readonly trouble: Trouble;
  readonly #context: NodeContext;
  readonly #parts: LeaserParts;
  readonly #refusals: Refusals;
  readonly #bookmarks = new Bookmarks();
  #lastLease = new Tally();
  #inFlight: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isStarted = false;
  #mayHaveWork = true;
  /** The best job may be leased only into a free slot, and there was none. */
  #awaitsSlot = false;
  #isBackingOff = false;
  #contendedTries = 0;
  /** A lease under this identity may have committed without our hearing of it. */
  #inDoubt: Identity | undefined;

  constructor(context: NodeContext, parts: LeaserParts) {
    this.#context = context;
    this.#parts = parts;
    this.trouble = new Trouble("lease jobs", context.logger);
    this.#refusals = new Refusals("lease jobs", context);
  }

  /** The last look found nothing more to run, and nothing has happened since. */
  get isDry(): boolean {
    const isContended = this.#contendedTries > 0 && this.#contendedTries < MAX_CONTENDED_TRIES;
    return !this.#mayHaveWork && this.#inFlight === undefined && !isContended;
  }

  /** Whether the node may hold locks that it does not know of. */
  get isInDoubt(): boolean {
    return this.#inFlight !== undefined || this.#inDoubt?.isFenced === false;
  }

  start(): void {
    this.#isStarted = true;
    this.poke();
  }

  async stop(): Promise<void> {
    this.#isStarted = false;
    clearTimeout(this.#timer);
    await this.#inFlight;
  }

  /** There may be new work. */
  wake(): void {
    this.#mayHaveWork = true;
    this.#awaitsSlot = false;
    this.poke();
  }

  /** There may be new room. */
  poke(): void {
    if (!this.#isStarted || !this.#mayHaveWork || this.#inFlight || this.#isBackingOff) return;
    const room = this.#parts.plan(this.#lastLease.demand());
    const isWorthAsking = room !== undefined && !(this.#awaitsSlot && room.freeSlots === 0);
    if (!isWorthAsking && this.#inDoubt === undefined) return;

    this.#mayHaveWork = false;
    this.#inFlight = this.#step(room).then((waitMs) => {
      this.#inFlight = undefined;
      this.#wakeIn(waitMs);
      this.poke();
      this.#parts.changed();
    });
  }

  /** Returns the longest time to wait before the next look. */
  async #step(room: Room | undefined): Promise<number> {
    try {
      if (this.#inDoubt) await this.#returnStrays(this.#inDoubt);
      const waitMs = room ? await this.#lease(room) : 0;
      this.trouble.succeeded();
      this.#refusals.accepted();
      return waitMs;
    } catch (error) {
      this.#context.events.emit("leaseFailed", error);
      if (isRefusal(error)) this.#refusals.refused(error);
      this.#mayHaveWork = true;
      this.#isBackingOff = true;
      return this.trouble.failed(error);
    }
  }

  async #lease(room: Room): Promise<number> {
    const { db, catalog, limiter, forbiddenFlags } = this.#parts;
    const { events, nodeNow } = this.#context;
    events.emit("leaseStarted");
    const flags = forbiddenFlags ? await forbiddenFlags() : null;
    const limits = catalog.hasLimits ? await limiter.limitsFor(catalog.tasks) : null;
    const identity = this.#parts.identity();
    const lease = await leaseJobs(db, {
      ...room,
      bookmark: this.#bookmarks.begin(monotonicNow()),
      nodeId: identity.id,
      epoch: identity.epoch,
      tasks: catalog.tasks,
      forbiddenFlags: flags,
      limits,
      nodeNow: nodeNow(),
    }).catch((error: unknown) => {
      if (!wasRolledBack(error) && identity.epoch !== null) this.#inDoubt = identity;
      throw error;
    });

    this.#bookmarks.end(lease, monotonicNow());
    const batch = { identity, lockedAt: lease.lockedAt, receivedAt: monotonicNow() };
    const jobs = this.#take(lease, batch);
    if (limits) await limiter.admit(jobs, batch);
    if (jobs.length > 0) this.#parts.leased(jobs);
    events.emit("leaseEnded", lease.records.length);
    if (await catalog.examine(lease.otherTaskIds)) this.#mayHaveWork = true;
    return Math.min(this.#nextLook(lease, room), limits ? limiter.reopensInMs : Infinity);
  }

  #take({ records, lockedAt }: Lease, batch: Batch): HeldJob[] {
    const { catalog, holdings } = this.#parts;
    if (records.length === 0) return [];
    const jobs = records.map((record) => new HeldJob(record, batch, catalog.byId));
    holdings.sawTime(lockedAt);
    this.#lastLease = new Tally();
    for (const job of jobs) {
      holdings.add(job);
      this.#lastLease.add(job.task);
    }
    return jobs;
  }

  #nextLook({ rest, records, nextDueMs }: Lease, room: Room): number {
    const { pollInterval } = this.#context.settings;
    const isEmpty = records.length === 0;
    this.#contendedTries = rest === "contended" ? (isEmpty ? this.#contendedTries : 0) + 1 : 0;
    this.#awaitsSlot = rest === "full" && isEmpty && room.freeSlots === 0;
    if (rest === "full") this.#mayHaveWork = true;

    if (rest === "fenced") {
      this.#parts.doubtIdentity();
      throw new Error("this node was given up for dead");
    }
    const waitMs = Math.min(pollInterval, Math.max(0, Math.ceil(nextDueMs ?? Infinity)));
    if (rest !== "contended") return waitMs;
    return Math.min(
      waitMs,
      backoffDelay(this.#contendedTries, { firstMs: 8, maxMs: pollInterval }),
    );
  }

  async #returnStrays(identity: Identity): Promise<void> {
    if (!identity.isFenced) {
      identity.epoch = (identity.epoch ?? 0) + 1;
      const { db, holdings } = this.#parts;
      const known = idsOf(holdings.jobs());
      if (!(await returnStrays(db, identity.id, identity.epoch, known, holdings.latestTime))) {
        throw new Error("an earlier lease, whose reply was lost, has not been undone yet");
      }
    }
    this.#inDoubt = undefined;
  }

  #wakeIn(ms: number): void {
    clearTimeout(this.#timer);
    if (!this.#isStarted) return;
    this.#timer = setTimeout(() => {
      this.#isBackingOff = false;
      this.wake();
    }, ms);
  }
}
