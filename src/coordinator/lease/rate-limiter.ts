import { noteSpentBudgets } from "../../db/budgets.ts";
import type { Queryable } from "../../db/database.ts";
import { readRareFields } from "../../db/job-record.ts";
import type { Limits } from "../../db/lease.ts";
import { BackedStore } from "../../limits/backed-store.ts";
import { BudgetCache } from "../../limits/budget-cache.ts";
import type { Account } from "../../limits/budget-cache.ts";
import { postgresStore } from "../../limits/postgres-store.ts";
import { budgetOf } from "../../limits/rate-store.ts";
import type { RateStore, StoreConfirmation, StoreGrant } from "../../limits/rate-store.ts";
import { monotonicNow, settlesWithin } from "../../support/clock.ts";
import { ignore } from "../../support/deferred.ts";
import { Loop } from "../../support/service.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { NodeContext } from "../context.ts";
import { MAX_WAIT_MS } from "../dispatch/batch.ts";
import type { Dispatcher } from "../dispatch/dispatcher.ts";
import type { HeldJob, Receipt } from "../held-job.ts";
import type { KnownTask } from "../task-catalog.ts";

/** A granted job starts within this time of our asking, or goes back. */
const HOLD_MS = 1_000;
/** With a margin for a thread that is held up between its claim and the handler. */
const LAST_START_MS = MAX_WAIT_MS + 20;
const CONFIRM_POLL_MS = 4;
/** How long the first lease waits for a connection to Redis, and how long each later one does. */
const FIRST_PATIENCE_MS = 250;
const PATIENCE_MS = 10;

interface Claim extends Account {
  readonly jobs: HeldJob[];
}

interface Reservation extends Claim {
  readonly grant: StoreGrant;
  readonly receipt: Receipt;
}

/**
 * Applies tasks' limits around each lease. Concurrency caps are the lease's own business. A rate
 * limit is asked after it, as only the jobs themselves show which budgets are wanted.
 */
export class RateLimiter {
  readonly retries: RetryState;
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #dispatcher: Dispatcher;
  readonly #budgets = new BudgetCache();
  readonly #confirmer = new Loop(() => this.#confirmStarted());
  readonly #prober = new Loop(() => this.#probe());
  #store: Promise<RateStore> | undefined;
  #reservations: Reservation[] = [];
  #firstLook: Promise<unknown> | undefined;
  #hasLooked = false;
  /** While the store is away: what to ask it about, and how soon. */
  #retry: { readonly account: Account; readonly inMs: number } | undefined;

  constructor(context: NodeContext, db: Queryable, dispatcher: Dispatcher) {
    this.#context = context;
    this.#db = db;
    this.#dispatcher = dispatcher;
    this.retries = new RetryState("check rate limits, so limited tasks wait", context.logger);
    // Their limits may have changed.
    context.events.on("tasksLoaded", () => this.#budgets.clear());
    this.#confirmer.start(Infinity);
    this.#prober.start(Infinity);
  }

  /** How soon a job that a rate limit holds back may be able to start. */
  get reopensInMs(): number {
    const at = this.#retry ? Infinity : this.#budgets.nextOpening();
    return Math.max(0, Math.ceil(at - monotonicNow()));
  }

  /** The limits for the next lease. */
  async limitsFor(tasks: readonly KnownTask[]): Promise<Limits> {
    if (!this.#hasLooked) await this.#awaitFirstLook(tasks);
    const { pollInterval } = this.#context.settings;
    const stale = this.#retry ? [] : this.#budgets.takeStale(monotonicNow(), pollInterval);
    if (stale.length > 0) await this.#reserve(stale, () => 0);
    const isAway = !this.#hasLooked || this.#retry !== undefined;
    const limits: Limits = { byTask: {}, heldTaskIds: [], heldKeys: {} };
    for (const { id, name, policy } of tasks) {
      const { concurrency: cap, rateLimit } = policy ?? {};
      const { spent, allowances } = (rateLimit && this.#budgets.gateFor(name)) ?? {};
      const rate = rateLimit && { ...rateLimit, allowances };
      if (cap ?? rate) limits.byTask[id] = { cap, rate };
      if (rate && (isAway || (spent && !rate.path))) limits.heldTaskIds.push(id);
      else if (spent && rate?.path) limits.heldKeys[id] = [{ path: rate.path, keys: spent }];
    }
    return limits;
  }

  /** Reserves a start for each rate-limited job of one lease, and withdraws those that get none. */
  async admit(jobs: readonly HeldJob[], receipt: Receipt): Promise<void> {
    const claims = claimsOf(jobs);
    if (claims.length === 0) return;
    const askedAt = monotonicNow();
    const grants = await this.#reserve(claims, (claim) => claim.jobs.length);
    receipt.receivedAt = Math.min(monotonicNow(), askedAt + HOLD_MS - LAST_START_MS);

    for (const [index, claim] of claims.entries()) {
      const grant = grants?.[index];
      for (const job of claim.jobs.splice(grant?.granted ?? 0)) job.isRefused = true;
      if (grant?.granted) this.#reservations.push({ ...claim, grant, receipt });
    }
    this.#confirmer.hurry();
  }

  async stop(): Promise<void> {
    const stopped = Promise.all([this.#confirmer.stop(), this.#prober.stop()]);
    (await this.#store?.catch(() => undefined))?.close();
    await stopped;
  }

  /** Limited jobs are not leased before the store is known to be there. */
  async #awaitFirstLook(tasks: readonly KnownTask[]): Promise<void> {
    const { name = "", policy } = tasks.find((task) => task.policy?.rateLimit) ?? {};
    if (!policy?.rateLimit) return;
    const account = { task: name, key: "", budget: budgetOf(name, "", policy.rateLimit) };
    const patienceMs = this.#firstLook ? PATIENCE_MS : FIRST_PATIENCE_MS;
    this.#firstLook ??= this.#reserve([account], () => 0);
    if (!this.#context.settings.redis) await this.#firstLook;
    this.#hasLooked = await settlesWithin(this.#firstLook, patienceMs);
    // So that this lease is not the last, as it would be for a node that runs once.
    if (!this.#hasLooked) this.#context.events.emit("workAvailable");
  }

  /** Asks a store that is away whether it is back. No lease waits for the answer. */
  async #probe(): Promise<number> {
    if (this.#retry) await this.#reserve([this.#retry.account], () => 0);
    if (this.#retry) return this.#retry.inMs;
    this.#context.events.emit("workAvailable");
    return Infinity;
  }

  /** Undefined if the store did not answer. */
  async #reserve<T extends Account>(
    accounts: readonly T[],
    wantedBy: (account: T) => number,
  ): Promise<StoreGrant[] | undefined> {
    const requests = accounts.map((each) => ({
      ...each.budget,
      wanted: wantedBy(each),
      holdMs: HOLD_MS,
    }));
    try {
      const grants = await (await this.#open()).reserve(requests);
      this.retries.succeeded();
      this.#retry = undefined;
      this.#record(accounts, grants);
      return grants;
    } catch (error) {
      // Stopping closes the store under any question that is still open.
      if (!this.#prober.isStarted) return undefined;
      const inMs = this.retries.failed(error);
      if (!this.#retry) this.#prober.start(inMs);
      this.#retry = { account: accounts[0] as Account, inMs };
      return undefined;
    }
  }

  #record(accounts: readonly Account[], grants: readonly StoreGrant[]): void {
    const { pollInterval } = this.#context.settings;
    const now = monotonicNow();
    const spent = accounts.flatMap(({ task, key, budget }, index) => {
      const grant = grants[index] as StoreGrant;
      const forMs = this.#budgets.record({ task, key, budget }, grant, now, pollInterval);
      // A little over, so that the hint has no gap while the next window is being taken.
      return grant.remaining === 0 ? { task, key, forMs: forMs + MAX_WAIT_MS } : [];
    });
    if (spent.length > 0) noteSpentBudgets(this.#db, spent).catch(ignore);
  }

  async #confirmStarted(): Promise<number> {
    // A thread can be held up between claiming a job and making the call that the limit is for.
    const onCpu = this.#dispatcher.computing();
    const now = monotonicNow();
    const confirmations: StoreConfirmation[] = [];
    this.#reservations = this.#reservations.filter(({ jobs, budget, grant, receipt }) => {
      const started = jobs.filter((job) => job.startedAt !== undefined).length;
      const isUnderWay = jobs.some(
        (job) => !job.hasEnded && (job.startedAt === undefined || onCpu.includes(job)),
      );
      if (isUnderWay && now < receipt.receivedAt + LAST_START_MS) return true;
      const { slot, backupSlot } = grant;
      confirmations.push({ ...budget, slot, backupSlot, reserved: jobs.length, started });
      return false;
    });
    // One that is lost only leaves its reservation standing.
    if (confirmations.length > 0) await (await this.#open()).confirm(confirmations).catch(ignore);
    return this.#reservations.length > 0 ? CONFIRM_POLL_MS : Infinity;
  }

  #open(): Promise<RateStore> {
    const { redis, schema } = this.#context.settings;
    const postgres = postgresStore(this.#db);
    return (this.#store ??= redis
      ? import("../../limits/redis-store.ts").then(
          ({ RedisStore }) => new BackedStore(new RedisStore(redis, schema, this.#db), postgres),
        )
      : Promise.resolve(postgres));
  }
}

function claimsOf(jobs: readonly HeldJob[]): Claim[] {
  const byTask = new Map<KnownTask, Map<string, Claim>>();
  for (const job of jobs) {
    const { task } = job;
    const rateLimit = task.policy?.rateLimit;
    if (rateLimit === undefined) continue;
    const key = rateLimit.path ? readRareFields(job.record).rateKey : "";
    const claims = byTask.get(task) ?? new Map<string, Claim>();
    const claim = claims.get(key) ?? {
      task: task.name,
      key,
      budget: budgetOf(task.name, key, rateLimit),
      jobs: [],
    };
    if (claim.jobs.push(job) === 1) byTask.set(task, claims.set(key, claim));
  }
  return [...byTask.values()].flatMap((claims) => [...claims.values()]);
}
