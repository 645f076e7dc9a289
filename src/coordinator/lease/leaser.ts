import { clearTimeout, setTimeout } from "node:timers";
import { setTimeout as sleep } from "node:timers/promises";

import type { Queryable } from "../../db/database.ts";
import { isRefusal, wasRolledBack } from "../../db/errors.ts";
import { leaseJobs } from "../../db/lease.ts";
import type { Lease, Room } from "../../db/lease.ts";
import { returnStrays } from "../../db/nodes.ts";
import { backoffDelay } from "../../support/backoff.ts";
import { monotonicNow, onFakeClock, watchForStalls } from "../../support/clock.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";
import { MAX_WAIT_MS } from "../dispatch/batch.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import { HeldJob } from "../held-job.ts";
import type { Identity, Receipt } from "../held-job.ts";
import { idsOf } from "../held-jobs.ts";
import type { HeldJobs } from "../held-jobs.ts";
import { Refusals } from "../refusals.ts";
import type { Settler } from "../settle/settler.ts";
import type { TaskCatalog } from "../task-catalog.ts";
import { Bookmarks } from "./bookmarks.ts";
import { TAKEOVER_MS } from "./duty.ts";
import type { Duty } from "./duty.ts";
import { isStarving } from "./lease-sizer.ts";
import type { LeaseSizer } from "./lease-sizer.ts";
import type { RateLimiter } from "./rate-limiter.ts";
import { TurnKeeper } from "./turn-keeper.ts";

export type ForbiddenFlags = readonly string[] | null | (() => Promise<readonly string[] | null>);

export interface LeaserParts {
  readonly db: Queryable;
  readonly catalog: TaskCatalog;
  readonly held: HeldJobs;
  readonly sizer: LeaseSizer;
  readonly rateLimiter: RateLimiter;
  readonly dispatcher: Dispatcher;
  readonly settler: Settler;
  readonly duty: Duty | undefined;
  readonly forbiddenFlags: ForbiddenFlags;
  /** One job from lease to write at a time, for a connection that handlers share. */
  readonly isLockstep: boolean;
}

// How often `isDry` waits for rows that someone else has locked: about a second in all.
const MAX_CONTENDED_TRIES = 8;

/** Leases whenever there may be work and the node has room, one lease at a time. */
export class Leaser implements Service {
  readonly retries: RetryState;
  readonly #context: NodeContext;
  readonly #parts: LeaserParts;
  readonly #refusals: Refusals;
  readonly #bookmarks = new Bookmarks();
  readonly #turns = new TurnKeeper();
  #inFlight: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #cancelFakeTimer: (() => void) | undefined;
  #nextFlags: readonly string[] | null | undefined;
  #isStarted = false;
  #mayHaveWork = true;
  /** Whether that work may be for the light thread. */
  #mayHaveLightWork = true;
  /** The last lease met jobs that need a free slot, and one without would stop at the next of them. */
  #awaitsSlot = false;
  #isBackingOff = false;
  #contendedTries = 0;
  #pausesHeard = 0;
  /** Notifications that may tell of a cancel. */
  #hintsHeard = 0;
  #cancelledIds: ReadonlySet<string> = new Set();
  /** A lease under this identity may have committed without our hearing of it. */
  #inDoubt: Identity | undefined;

  constructor(context: NodeContext, parts: LeaserParts) {
    this.#context = context;
    this.#parts = parts;
    this.retries = new RetryState("lease jobs", context.logger);
    this.#refusals = new Refusals("lease jobs", context);
    context.events.on("workAvailable", () => this.#wake());
    context.events.on("jobsAnnounced", (payload) => {
      if (!parts.duty?.defers(payload)) this.#wake();
    });
    context.events.on("capFreed", () => this.#expectWork());
    context.events.on("progress", () => this.#leaseIfWorthwhile());
    context.events.on("paused", () => (this.#pausesHeard += 1));
    context.events.on("heartbeatWanted", () => (this.#hintsHeard += 1));
    context.events.on("heartbeat", (reply) => (this.#cancelledIds = new Set(reply.cancelledIds)));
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

  /** In place of `forbiddenFlags`, for one lease. */
  forbidOnce(flags: readonly string[] | null): void {
    this.#nextFlags = flags;
  }

  start(): void {
    this.#isStarted = true;
    this.#leaseIfWorthwhile();
  }

  async stop(): Promise<void> {
    this.#isStarted = false;
    this.#wakeIn(Infinity);
    await this.#inFlight;
  }

  #expectWork(): void {
    this.#mayHaveWork = this.#mayHaveLightWork = true;
  }

  #wake(): void {
    this.#expectWork();
    this.#leaseIfWorthwhile();
  }

  #leaseIfWorthwhile(): void {
    if (!this.#isStarted || !this.#mayHaveWork || this.#inFlight || this.#isBackingOff) return;
    const room = this.#room();
    if (room === undefined && this.#inDoubt === undefined) return;

    this.#mayHaveLightWork = false;
    this.#mayHaveWork = room?.heldTaskIds !== undefined;
    // Set before the step begins, whose events may lead back here.
    this.#inFlight = Promise.resolve().then(async () => {
      const waitMs = await this.#step(room);
      this.#inFlight = undefined;
      this.#wakeIn(waitMs);
      this.#context.events.emit("progress");
    });
  }

  #room(): Room | undefined {
    const { sizer, dispatcher, settler, held, isLockstep } = this.#parts;
    const now = monotonicNow();
    if (now > this.#context.identity.trustedUntil || settler.outage.cause) return undefined;
    if (isLockstep && held.size > 0) return undefined;
    // Until a job that is going back has been unlocked, a lease would overtake it.
    const late = dispatcher.lastLate;
    if (late && held.has(late.job) && now < late.at + MAX_WAIT_MS) return undefined;
    const lightRoom = this.#mayHaveLightWork ? dispatcher.lightRoom(now) : undefined;
    if (lightRoom) return sizer.fill(lightRoom, held);
    const load = dispatcher.load(now);
    if (this.#awaitsSlot && !isStarving(load)) return undefined;
    const room = sizer.plan(load, held, now);
    return room && isLockstep ? { ...room, wanted: 1 } : room;
  }

  /** Returns the longest time to wait before the next look. */
  async #step(room: Room | undefined): Promise<number> {
    try {
      if (this.#inDoubt) await this.#returnStrays(this.#inDoubt);
      const waitMs = room ? await this.#lease(room) : 0;
      this.retries.succeeded();
      this.#refusals.accepted();
      return waitMs;
    } catch (error) {
      this.#context.events.emit("leaseFailed", error);
      if (isRefusal(error)) this.#refusals.refused(error);
      this.#expectWork();
      this.#isBackingOff = true;
      return this.retries.failed(error);
    }
  }

  async #lease(room: Room): Promise<number> {
    const { db, catalog, rateLimiter, dispatcher, forbiddenFlags } = this.#parts;
    const { events, nodeNow } = this.#context;
    events.emit("leaseStarted");
    const flagsMayChange = typeof forbiddenFlags === "function";
    let flags = this.#nextFlags;
    this.#nextFlags = undefined;
    if (flags === undefined) flags = flagsMayChange ? await forbiddenFlags() : forbiddenFlags;
    const limits = catalog.hasLimits ? await rateLimiter.limitsFor(catalog.tasks) : undefined;
    const turns = this.#turns.turnsFor(catalog.tasks);
    const isForAllTasks = room.heldTaskIds === undefined;
    const { identity } = this.#context;
    const [pausesHeard, hintsHeard] = [this.#pausesHeard, this.#hintsHeard];
    const sentAt = monotonicNow();
    const endWatch = watchForStalls();
    const lease = await leaseJobs(db, {
      ...room,
      bookmark: isForAllTasks ? this.#bookmarks.begin(sentAt) : undefined,
      nodeId: identity.id,
      epoch: identity.epoch,
      taskIds: catalog.tasks.map((task) => task.id),
      forbiddenFlags: flags,
      flagsMayChange,
      limits,
      turns,
      doneIds: this.#parts.settler.cappedDoneIds,
      nodeNow: nodeNow(),
    }).catch((error: unknown) => {
      endWatch();
      if (!wasRolledBack(error) && identity.epoch !== null) this.#inDoubt = identity;
      throw error;
    });

    const receivedAt = monotonicNow();
    const freshAt = receivedAt - endWatch();
    const receipt = { identity, lockedAt: lease.lockedAt, receivedAt, freshAt };
    const jobs = this.#hold(lease, receipt);
    if (isForAllTasks) this.#learnFrom(lease, jobs, receivedAt - sentAt);
    if (turns) this.#turns.leased(jobs);
    if (limits) await rateLimiter.admit(jobs, receipt);
    if (jobs.length > 0) {
      // If the node was frozen or blocked, news of these jobs lies unread beside them.
      const isStale = receivedAt - freshAt > MAX_WAIT_MS;
      if (isStale) await sleep(1);
      events.emit("jobsLeased", jobs);
      // A cancel or a pause may have overtaken the lease's reply.
      if (this.#cancelledIds.size > 0) {
        for (const job of jobs) job.isRefused ||= this.#cancelledIds.has(job.head.id);
      }
      const mayBeCancelled = isStale && hintsHeard !== this.#hintsHeard;
      dispatcher.accept(jobs, room, mayBeCancelled || pausesHeard !== this.#pausesHeard);
    }
    events.emit("leaseEnded", jobs.length);
    if (await catalog.refresh(lease.tasksVersion)) {
      this.#expectWork();
      events.emit("tasksRenumbered");
    }
    return Math.min(this.#nextLook(lease), limits ? rateLimiter.reopensInMs : Infinity);
  }

  #hold({ records }: Lease, receipt: Receipt): HeldJob[] {
    const { catalog, held } = this.#parts;
    held.sawTime(receipt.lockedAt);
    return records.map((record) => {
      const job = new HeldJob(record, receipt, catalog.byId);
      held.add(job);
      return job;
    });
  }

  #learnFrom({ rest }: Lease, jobs: readonly HeldJob[], tookMs: number): void {
    const wasCut = rest === "needs-slot" || rest === "needs-memory";
    this.#awaitsSlot = rest === "needs-slot" || jobs.some(({ head }) => head.needsSlot);
    this.#parts.sizer.leaseEnded(jobs.length, wasCut, tookMs);
    this.#bookmarks.end(wasCut || rest === "more" ? jobs : [], monotonicNow());
    if (rest === null || rest === "contended") this.#context.events.emit("caughtUp");
  }

  #nextLook({ records, rest, nextDueMs }: Lease): number {
    const { settings, events } = this.#context;
    const { pollInterval } = settings;
    this.#contendedTries = rest === "contended" ? this.#contendedTries + 1 : 0;
    if (rest !== null && rest !== "contended") this.#expectWork();

    if (rest === "fenced") {
      events.emit("heartbeatWanted");
      throw new Error("this node was given up for dead");
    }
    const retryMs =
      rest === "contended"
        ? backoffDelay(this.#contendedTries, { firstMs: 8, maxMs: pollInterval })
        : Infinity;
    // Or every node would race for each job that falls due.
    const leastMs = this.#parts.duty?.isWithPeer && records.length === 0 ? TAKEOVER_MS : 0;
    const waitMs = Math.min(retryMs, Math.ceil(nextDueMs ?? Infinity));
    return Math.min(pollInterval, Math.max(leastMs, waitMs));
  }

  async #returnStrays(identity: Identity): Promise<void> {
    if (!identity.isFenced) {
      identity.epoch = (identity.epoch ?? 0) + 1;
      const { db, held } = this.#parts;
      const known = idsOf(held.jobs());
      if (!(await returnStrays(db, identity.id, identity.epoch, known, held.latestTime))) {
        throw new Error("an earlier lease, whose reply was lost, has not been undone yet");
      }
    }
    this.#inDoubt = undefined;
  }

  #wakeIn(ms: number): void {
    clearTimeout(this.#timer);
    this.#cancelFakeTimer?.();
    if (!this.#isStarted) return;
    const wake = (): void => {
      this.#isBackingOff = false;
      this.#wake();
    };
    this.#timer = setTimeout(wake, ms);
    this.#cancelFakeTimer = onFakeClock(ms, wake);
  }
}
