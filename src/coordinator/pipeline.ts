import type { Queryable } from "../db/database.ts";
import type { Room } from "../db/lease.ts";
import { planLease } from "./capacity.ts";
import type { Demand } from "./capacity.ts";
import type { NodeContext } from "./context.ts";
import { Dispatcher } from "./dispatch/dispatcher.ts";
import { Workforce } from "./executors/workforce.ts";
import type { CrewMaker } from "./executors/workforce.ts";
import type { Identity } from "./held-job.ts";
import { Holdings } from "./holdings.ts";
import { Leaser } from "./leaser.ts";
import type { LeaserParts } from "./leaser.ts";
import { Limiter } from "./limiter.ts";
import { Settler } from "./settler.ts";
import { TaskCatalog } from "./task-catalog.ts";

export interface PipelineParts {
  readonly leases: Queryable;
  readonly results: Queryable;
  readonly crews: () => Promise<CrewMaker>;
  readonly forbiddenFlags: LeaserParts["forbiddenFlags"];
  readonly identity: () => Identity;
  readonly doubtIdentity: () => void;
  /** Called before jobs are handed to their executors. */
  readonly aboutToRun: () => void;
  /** One job from lease to write at a time, for a connection that handlers share. */
  readonly isLockstep: boolean;
}

/** The way of a job through a node: lease, dispatch, settle. */
export class Pipeline {
  readonly holdings = new Holdings();
  readonly catalog: TaskCatalog;
  readonly workforce: Workforce;
  readonly dispatcher: Dispatcher;
  readonly leaser: Leaser;
  readonly settler: Settler;
  readonly limiter: Limiter;
  readonly #isLockstep: boolean;
  #waiters: { isMet: () => boolean; resolve: () => void }[] = [];

  constructor(context: NodeContext, parts: PipelineParts) {
    const { leases: db, identity, doubtIdentity, forbiddenFlags } = parts;
    const { holdings } = this;
    this.#isLockstep = parts.isLockstep;
    this.catalog = new TaskCatalog(db, context.settings);
    this.workforce = new Workforce(parts.crews, (executor) =>
      this.dispatcher.addExecutor(executor),
    );
    this.dispatcher = new Dispatcher(context, {
      finished: (job, ending, ranMs) => this.settler.add(job, ending, ranMs),
      changed: () => this.changed(),
      spareExecutor: () => this.workforce.spareExecutor(),
    });
    this.settler = new Settler(context, {
      db: parts.results,
      holdings,
      written: (freedWork) => (freedWork ? this.wake() : this.changed()),
    });
    this.limiter = new Limiter(context, db, () => this.dispatcher.jobsOnCpu());
    this.leaser = new Leaser(context, {
      db,
      catalog: this.catalog,
      limiter: this.limiter,
      holdings,
      identity,
      doubtIdentity,
      forbiddenFlags,
      plan: (lastLease) => (identity().isFenced ? undefined : this.#plan(lastLease)),
      leased: (jobs) => {
        parts.aboutToRun();
        context.events.emit("jobsLeased", jobs);
        this.dispatcher.accept(jobs);
      },
      changed: () => this.changed(),
    });
    context.events.on("leaseStarted", () => this.settler.flush());
  }

  /** There may be new work. */
  wake(): void {
    this.leaser.wake();
    this.changed();
  }

  cancel(ids: readonly string[]): void {
    const cancelled = new Set(ids);
    this.dispatcher.cancel(this.holdings.jobs().filter((job) => cancelled.has(job.head.id)));
  }

  changed(): void {
    // While jobs are waiting, the CPU is better spent on them: results go out with the next lease.
    if (!this.dispatcher.hasReadyJobs) this.settler.flush();
    this.leaser.poke();
    if (this.#waiters.length === 0) return;
    const met = this.#waiters.filter((waiter) => waiter.isMet());
    this.#waiters = this.#waiters.filter((waiter) => !met.includes(waiter));
    for (const { resolve } of met) resolve();
  }

  /** Resolves at the first change after which the condition holds. */
  until(isMet: () => boolean): Promise<void> {
    if (isMet()) return Promise.resolve();
    return new Promise((resolve) => this.#waiters.push({ isMet, resolve }));
  }

  #plan(lastLease: Demand): Room | undefined {
    // Results that cannot be written must not pile up.
    if (this.settler.outage.cause !== undefined) return undefined;
    if (this.#isLockstep && this.holdings.size > 0) return undefined;
    const room = planLease(this.dispatcher.load(), this.holdings, lastLease);
    return room && this.#isLockstep ? { ...room, maxJobs: 1 } : room;
  }
}
