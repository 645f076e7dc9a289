import { claimTicks, registerSchedule } from "../db/cron.ts";
import type { Queryable } from "../db/database.ts";
import type { Logger } from "../support/logger.ts";
import type { DueTick } from "./events.ts";
import { fieldsOf } from "./pattern.ts";
import { Timetable } from "./timetable.ts";
import type { ParsedCronItem } from "./types.ts";
import { MINUTE_MS } from "./units.ts";

/** How late a running node still adds a tick, however short the item's `fill`. */
const GRACE_MS = 5 * MINUTE_MS;
const TICKS_PER_CLAIM = 200;

/** One item, and how far this node has got through its ticks. */
export class Schedule {
  #item: ParsedCronItem;
  readonly #db: Queryable;
  readonly #logger: Logger;
  #timetable: Timetable | undefined;
  #takenUpAt: number | undefined;
  #knownSince: number | undefined;
  /** The latest tick that any node is known to have claimed. */
  #lastTick = -Infinity;
  /** No tick up to this time is left to add. */
  #doneUntil = -Infinity;

  constructor(item: ParsedCronItem, db: Queryable, logger: Logger) {
    this.#item = item;
    this.#db = db;
    this.#logger = logger;
  }

  get isRegistered(): boolean {
    return this.#knownSince !== undefined;
  }

  /** Goes on with `item` in place of its own, provided that their ticks are the same. */
  adopt(item: ParsedCronItem): boolean {
    const timing = ({ match, options }: ParsedCronItem): string =>
      JSON.stringify([fieldsOf(match), options.tz, options.backfillPeriod]);
    if (timing(item) !== timing(this.#item)) return false;
    this.#item = item;
    this.#timetable = undefined;
    return true;
  }

  async register(now: number): Promise<void> {
    const { identifier, options } = this.#item;
    const { knownSince, lastTick } = await registerSchedule(this.#db, identifier, now);
    this.#knownSince = knownSince;
    this.#lastTick = lastTick;
    if (this.#takenUpAt !== undefined) return;
    this.#takenUpAt = now;
    this.#doneUntil = Math.max(knownSince, Math.ceil(now - options.backfillPeriod)) - 1;
  }

  /** The oldest ticks that are waiting, as many as one claim takes. */
  due(now: number): DueTick[] {
    // If the clock has gone back, ticks that were passed over come round again; claimed ones do not.
    this.#doneUntil = Math.max(Math.min(this.#doneUntil, now), this.#lastTick);
    this.#takenUpAt = Math.min(this.#takenUpAt ?? now, now);
    this.#skipStale(now);
    const times = this.#ticks(this.#doneUntil, now, TICKS_PER_CLAIM);
    if (times.length === 0) this.#doneUntil = now;
    return times.map((time) => this.#dueTick(time, now));
  }

  /** Returns those of `due` that this node added, rather than another. */
  async claim(due: readonly DueTick[]): Promise<DueTick[]> {
    const { identifier, task, options } = this.#item;
    const ticks = due.map(({ job }) => ({
      runAt: job.runAt,
      payload: JSON.stringify(job.payload),
    }));
    const lastTick = await claimTicks(this.#db, identifier, { ...options, task, ticks });
    if (lastTick === undefined) {
      // Somebody deleted the row. The ticks stay due until it is back.
      this.#knownSince = undefined;
      return [];
    }
    this.#lastTick = Math.max(lastTick, ...due.map(({ time }) => time));
    return due.filter(({ time }) => time > lastTick);
  }

  /** When there may be something to do, if by `until`. It is in the past while ticks are waiting. */
  nextTick(now: number, until: number): number | undefined {
    if (!this.isRegistered) return now;
    // A user's function is never asked about the future, for it may consult the present.
    const horizon = fieldsOf(this.#item.match) ? until : now;
    return this.#ticks(Math.max(this.#doneUntil, this.#lastTick), horizon, 1)[0];
  }

  #skipStale(now: number): void {
    const { identifier, options } = this.#item;
    const staleUntil = Math.ceil(now - Math.max(options.backfillPeriod, GRACE_MS)) - 1;
    const doneUntil = this.#doneUntil;
    if (staleUntil <= doneUntil) return;
    // Moved first, so that a minute on which a user's function throws is left behind in the end.
    this.#doneUntil = staleUntil;
    const [missed] = this.#ticks(doneUntil, staleUntil, 1);
    if (missed === undefined) return;
    this.#logger.warn(
      `Skipped the ticks of the cron item "${identifier}" from ${new Date(missed).toISOString()} ` +
        `to ${new Date(staleUntil).toISOString()}, which are older than its "fill" allows.`,
    );
  }

  #ticks(after: number, until: number, limit: number): number[] {
    return (this.#timetable ??= new Timetable(this.#item)).ticks(after, until, limit);
  }

  #dueTick(time: number, now: number): DueTick {
    const { identifier, task, payload, options } = this.#item;
    const { queueName, maxAttempts, priority, jobKey, jobKeyMode } = options;
    const runAt = new Date(time).toISOString();
    const isBacklog = time < (this.#takenUpAt ?? now);
    const _cron = { ts: runAt, backfilled: isBacklog || now - time >= MINUTE_MS };
    const spec = { queueName, runAt, maxAttempts, priority, jobKey, jobKeyMode };
    return {
      time,
      isBacklog,
      identifier,
      job: { task, payload: { ...payload, _cron }, ...spec },
      known_since: new Date(this.#knownSince ?? now),
      last_execution: Number.isFinite(this.#lastTick) ? new Date(this.#lastTick) : null,
    };
  }
}
