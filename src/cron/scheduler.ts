import { readClock } from "../db/cron.ts";
import type { Queryable } from "../db/database.ts";
import { monotonicNow, onFakeClock } from "../support/clock.ts";
import { deferred } from "../support/deferred.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { RetryState } from "../support/retry-state.ts";
import { eventsAfter, eventsBefore } from "./events.ts";
import type { CronEvent, DueTick } from "./events.ts";
import { neverFires } from "./pattern.ts";
import { Schedule } from "./schedule.ts";
import { isItemsOwn, ItemRetries } from "./item-retries.ts";
import type { ParsedCronItem } from "./types.ts";
import { MINUTE_MS } from "./units.ts";

export type { CronEvent } from "./events.ts";

export interface CronContext {
  readonly db: Queryable;
  readonly logger: Logger;
  readonly useNodeTime: boolean;
  readonly emit: (event: CronEvent) => void;
}

interface Entry {
  readonly schedule: Schedule;
  readonly retries: ItemRetries;
}

/** Adds a job for each tick of each item. Every node does so, and the first to claim a tick wins. */
export class CronScheduler implements Service {
  readonly #context: CronContext;
  readonly #retries: RetryState;
  readonly #loop = new Loop(() => this.#step());
  readonly #caughtUp = deferred();
  #entries = new Map<string, Entry>();
  /** What the clock should read when the timer next fires. */
  #expectedAt: number | undefined;
  #cancelFakeTimer: (() => void) | undefined;

  constructor(context: CronContext, items: readonly ParsedCronItem[]) {
    this.#context = context;
    this.#retries = new RetryState("schedule cron jobs", context.logger);
    this.setItems(items);
  }

  /** Resolves after the backfill or its first failure, which is then retried in the background. */
  async start(): Promise<void> {
    const start = new Date();
    const hasItems = this.#entries.size > 0;
    this.#loop.start(hasItems ? 0 : Infinity);
    this.#emit({ type: "starting", start });
    if (hasItems) await this.#caughtUp.promise;
    if (this.#loop.isStarted) this.#emit({ type: "started", start });
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
    this.#cancelFakeTimer?.();
    this.#caughtUp.resolve();
  }

  /** An item whose timing is unchanged goes on where it was. Any other begins as at a start. */
  setItems(items: readonly ParsedCronItem[]): void {
    this.#entries = new Map(items.map((item) => [item.identifier, this.#entryFor(item)]));
    this.#expectedAt = undefined;
    this.#loop.hurry();
  }

  #entryFor(item: ParsedCronItem): Entry {
    const { db, logger } = this.#context;
    const existing = this.#entries.get(item.identifier);
    if (existing?.schedule.adopt(item)) return existing;
    if (neverFires(item.match)) {
      logger.warn(`The cron item "${item.identifier}" never fires: its months have no such day.`);
    }
    return {
      schedule: new Schedule(item, db, logger),
      retries: new ItemRetries(item.identifier, logger),
    };
  }

  /** Returns the time until the next step. */
  async #step(): Promise<number> {
    try {
      const delayMs = this.#entries.size === 0 ? Infinity : await this.#round(this.#entries);
      this.#retries.succeeded();
      if (delayMs === Infinity) this.#caughtUp.resolve();
      return delayMs;
    } catch (error) {
      this.#caughtUp.resolve();
      return this.#retries.failed(error);
    }
  }

  async #round(entries: ReadonlyMap<string, Entry>): Promise<number> {
    const { db, useNodeTime } = this.#context;
    const now = useNodeTime ? Date.now() : await readClock(db);
    const readAt = monotonicNow();
    this.#checkTimer(now);

    const ready = [...entries.values()].filter(({ retries }) => !retries.retryInMs);
    await this.#claim(await this.#findDue(ready, now));

    const { nextAt, retryInMs } = lookAhead([...entries.values()], now);
    if (nextAt <= now) return 0;
    this.#caughtUp.resolve();
    // A timer may fire up to a millisecond early.
    const tickInMs = Math.max(0, Math.ceil(nextAt - now - (monotonicNow() - readAt)) + 1);
    if (tickInMs <= retryInMs && entries === this.#entries) this.#expectedAt = nextAt;
    this.#cancelFakeTimer?.();
    if (useNodeTime)
      this.#cancelFakeTimer = onFakeClock(Math.max(0, nextAt - Date.now()), () =>
        this.#loop.hurry(),
      );
    return Math.min(tickInMs, retryInMs);
  }

  async #findDue(entries: readonly Entry[], now: number): Promise<Map<Entry, DueTick[]>> {
    const due = new Map<Entry, DueTick[]>();
    for (const entry of entries) {
      const { schedule, retries } = entry;
      if (!schedule.isRegistered) await this.#attempt(entry, () => schedule.register(now));
      if (!schedule.isRegistered) continue;
      try {
        const ticks = schedule.due(now);
        if (ticks.length > 0) due.set(entry, ticks);
        else retries.succeeded();
      } catch (error) {
        retries.failed(error);
      }
    }
    return due;
  }

  async #claim(due: ReadonlyMap<Entry, DueTick[]>): Promise<void> {
    const allDue = [...due.values()].flat();
    const added = new Set<DueTick>();
    for (const event of eventsBefore(allDue)) this.#emit(event);
    try {
      for (const [entry, ticks] of due) {
        await this.#attempt(entry, async () => {
          for (const tick of await entry.schedule.claim(ticks)) added.add(tick);
          entry.retries.succeeded();
        });
      }
    } finally {
      for (const event of eventsAfter(allDue, added)) this.#emit(event);
    }
  }

  /** An outage ends the round. A fault of the item's own delays only that item. */
  async #attempt({ retries }: Entry, statement: () => Promise<void>): Promise<void> {
    if (!this.#loop.isStarted) return;
    try {
      await statement();
    } catch (error) {
      if (!isItemsOwn(error)) throw error;
      retries.failed(error);
    }
  }

  #checkTimer(currentTimestamp: number): void {
    const expectedTimestamp = this.#expectedAt;
    this.#expectedAt = undefined;
    if (expectedTimestamp === undefined) return;
    const times = { currentTimestamp, expectedTimestamp };
    const lateMs = currentTimestamp - expectedTimestamp;
    if (lateMs < 0) this.#emit({ type: "prematureTimer", ...times });
    if (lateMs >= MINUTE_MS) this.#emit({ type: "overdueTimer", ...times });
    if (lateMs <= -MINUTE_MS) {
      this.#context.logger.warn(
        `The clock went back by ${Math.round(-lateMs / MINUTE_MS)} minutes. ` +
          "Each cron item waits until it has passed that item's last tick again.",
      );
    }
  }

  #emit(event: CronEvent): void {
    try {
      this.#context.emit(event);
    } catch (error) {
      this.#context.logger.error(`A listener for cron:${event.type} threw: ${messageOf(error)}`);
    }
  }
}

/** Never looks past the next whole minute, so that a jump of the clock is soon noticed. */
function lookAhead(entries: readonly Entry[], now: number): { nextAt: number; retryInMs: number } {
  let nextAt = (Math.floor(now / MINUTE_MS) + 1) * MINUTE_MS;
  let retryInMs = Infinity;
  for (const { schedule, retries } of entries) {
    try {
      if (retries.retryInMs === undefined) {
        nextAt = Math.min(nextAt, schedule.nextTick(now, nextAt) ?? nextAt);
      }
    } catch (error) {
      retries.failed(error);
    }
    retryInMs = Math.min(retryInMs, retries.retryInMs ?? Infinity);
  }
  return { nextAt, retryInMs };
}
