import { clearTimeout, setTimeout } from "node:timers";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";

import type { Queryable } from "../../db/database.ts";
import { hasCode, isAboutValues, isRefusal, SQLSTATE } from "../../db/errors.ts";
import { settleJobs } from "../../db/settle.ts";
import { monotonicNow } from "../../support/clock.ts";
import { ignore } from "../../support/deferred.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { Ending } from "../../tasks/outcome.ts";
import type { NodeContext } from "../context.ts";
import type { HeldJob } from "../held-job.ts";
import type { HeldJobs } from "../held-jobs.ts";
import { Refusals } from "../refusals.ts";
import { contentsOf, simplify } from "./settle-request.ts";
import type { Result } from "./settle-request.ts";

/** Successes that nothing waits for are written no more often than this, so that they share a commit. */
const GATHER_MS = 40;
const MAX_SURE_RESULTS = 20;
const BUSY_RETRY_MS = 100;
const REFUSED_RETRY_MS = 1_000;

/**
 * Writes outcomes, one statement at a time. One that frees nothing waits for `flush` or for the next
 * lease, so batches form by themselves under load.
 */
export class Settler {
  /** While the database cannot be reached. */
  readonly outage: RetryState;
  /** While it rejects some outcome. */
  readonly rejection: RetryState;
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #held: HeldJobs;
  readonly #refusals: Refusals;
  readonly #stopped = new AbortController();
  readonly #refused = new Set<Result>();
  readonly #cappedDone = new Set<HeldJob>();
  #queue: Result[] = [];
  #setAside: Result[] = [];
  #retryTimer: NodeJS.Timeout | undefined;
  #gatherTimer: NodeJS.Timeout | undefined;
  #gatherUntil = 0;
  #isWriting = false;
  #isDue = false;
  #mayGather: boolean;
  #hasCompletedSinceRefusal = false;

  constructor(context: NodeContext, db: Queryable, held: HeldJobs, isLockstep: boolean) {
    this.#context = context;
    this.#db = db;
    this.#held = held;
    this.#mayGather = !isLockstep;
    context.events.on("stopping", () => (this.#mayGather = false));
    context.events.on("leaseStarted", () => this.flush());
    this.outage = new RetryState("write results", context.logger);
    this.rejection = new RetryState("write some results", context.logger);
    this.#refusals = new Refusals("write results", context);
  }

  /** While other jobs complete, a refusal is about some rows, and the node is still at work. */
  get problem(): string | undefined {
    return this.outage.cause ?? (this.#hasCompletedSinceRefusal ? undefined : this.rejection.cause);
  }

  /** Their places under their caps can be taken again before they are written. */
  get cappedDoneIds(): string[] {
    return Array.from(this.#cappedDone, (job) => job.head.id);
  }

  add(job: HeldJob, ending: Ending, ranMs: number | undefined): void {
    const { kind } = ending.outcome;
    const isCapped = job.task.policy?.concurrency !== undefined;
    this.#queue.push({ job, ending, ranMs });
    const isAwaited =
      kind !== "done" || job.head.hasKey || job.head.isChild || job.task.handling.keepMs > 0;
    if (isAwaited || isCapped || job.run) this.#gatherUntil = 0;
    if (kind === "returned" || isCapped || job.run?.unended === 0) this.flush();
    if (kind !== "done" || !isCapped) return;
    this.#cappedDone.add(job);
    this.#context.events.emit("capFreed");
  }

  flush(): void {
    if (this.#queue.length === 0) return;
    const waitMs = this.#gatherUntil - monotonicNow();
    if (waitMs > 0 && this.#mayGather && !this.#context.events.areJobsWatched) {
      this.#gatherTimer ??= setTimeout(() => this.#writeNow(), waitMs);
    } else {
      this.#writeNow();
    }
  }

  /** Gives up on whatever is still unwritten. */
  stop(): void {
    this.#stopped.abort();
    clearTimeout(this.#retryTimer);
    clearTimeout(this.#gatherTimer);
  }

  #writeNow(): void {
    clearTimeout(this.#gatherTimer);
    this.#gatherTimer = undefined;
    this.#isDue = this.#queue.length > 0;
    if (this.#isDue && !this.#isWriting) void this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    this.#isWriting = true;
    await nextTurn();
    while (this.#isDue) {
      const results = this.#queue;
      this.#isDue = false;
      this.#queue = [];
      this.#gatherUntil = monotonicNow() + GATHER_MS;
      await this.#write(results, this.#held.latestTime);
    }
    this.#isWriting = false;
  }

  /** `leasedBy` stays the same over retries: see howdah_settle. */
  async #write(given: readonly Result[], leasedBy: number): Promise<void> {
    let results = given;
    let skipBusy = results.some((result) => result.wasBusy);
    while (!this.#stopped.signal.aborted && (results = this.#dropFenced(results)).length > 0) {
      try {
        const request = {
          ...contentsOf(results),
          leasedBy,
          skipBusy,
          nodeNow: this.#context.nodeNow(),
        };
        const busyIds = await settleJobs(this.#db, request);
        this.outage.succeeded();
        this.#wrote(results, new Set(busyIds));
        return;
      } catch (error) {
        // Through a pooler, the role's statement timeout may be too short for a large batch.
        const isTooMany =
          results.length > MAX_SURE_RESULTS && hasCode(error, SQLSTATE.queryCanceled);
        if (isRefusal(error) || isTooMany) return this.#isolate(results, leasedBy, error);
        if (!hasCode(error, SQLSTATE.lockNotAvailable)) {
          await this.#pause(this.outage.failed(error));
        } else if (skipBusy) {
          // A whole table is locked. The statement has waited already, and is to go through as soon as it can.
          await this.#pause(Math.min(BUSY_RETRY_MS, this.outage.failed(error)));
        } else {
          skipBusy = true;
        }
      }
    }
  }

  /** Halves a refused batch until the outcomes at fault stand alone, so that the rest get written. */
  async #isolate(results: readonly Result[], leasedBy: number, error: unknown): Promise<void> {
    const [only] = results;
    if (only && results.length === 1 && isAboutValues(error) && simplify(only)) {
      return this.#write(results, leasedBy);
    }
    if (results.length > 1) {
      await this.#write(results.slice(0, results.length >> 1), leasedBy);
      return this.#write(results.slice(results.length >> 1), leasedBy);
    }
    for (const result of results) {
      if (!this.#refused.has(result)) this.#hasCompletedSinceRefusal = false;
      this.#refused.add(result);
    }
    this.outage.succeeded();
    this.rejection.failed(error);
    // One row alone never ends the node.
    if (this.#refused.size > 1) this.#refusals.refused(error);
    this.#retryLater(results, REFUSED_RETRY_MS);
  }

  #wrote(results: readonly Result[], busyIds: ReadonlySet<string>): void {
    let freedWork = false;
    for (const result of results) {
      const { job, ending } = result;
      if (busyIds.size > 0 && busyIds.has(job.head.id)) {
        result.wasBusy = true;
        this.#retryLater([result], BUSY_RETRY_MS);
        continue;
      }
      this.#forget(result);
      freedWork ||= ending.outcome.kind !== "done" || job.run?.unwritten === 0;
      if (result.ranMs !== undefined) this.#context.events.emit("jobSettled", job, ending);
    }
    const hasCompletedJobs = results.some(({ ending }) => ending.outcome.kind === "done");
    this.#hasCompletedSinceRefusal ||= hasCompletedJobs;
    if (this.#refused.size <= 1 || hasCompletedJobs) this.#refusals.accepted();
    if (freedWork) this.#context.events.emit("workAvailable");
    this.#context.events.emit("progress");
  }

  #dropFenced(results: readonly Result[]): readonly Result[] {
    const isFenced = ({ job }: Result): boolean => job.receipt.identity.isFenced;
    if (!results.some(isFenced)) return results;
    for (const result of results.filter(isFenced)) this.#forget(result);
    // Nothing may be left to write, and so nothing to show that an outage is over.
    this.outage.succeeded();
    this.#context.events.emit("progress");
    return results.filter((result) => !isFenced(result));
  }

  #forget(result: Result): void {
    const { job } = result;
    this.#held.remove(job);
    if (this.#cappedDone.size > 0) this.#cappedDone.delete(job);
    if (job.run) job.run.unwritten -= 1;
    if (this.#refused.size > 0) this.#refused.delete(result);
    if (this.#refused.size === 0) this.rejection.succeeded();
  }

  #retryLater(results: readonly Result[], delayMs: number): void {
    if (this.#stopped.signal.aborted) return;
    this.#setAside.push(...results);
    this.#retryTimer ??= setTimeout(() => {
      this.#retryTimer = undefined;
      this.#queue = this.#queue.concat(this.#setAside);
      this.#setAside = [];
      this.#writeNow();
    }, delayMs);
  }

  #pause(ms: number): Promise<void> {
    return sleep(ms, undefined, { signal: this.#stopped.signal }).catch(ignore);
  }
}
