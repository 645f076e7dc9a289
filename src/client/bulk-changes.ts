// Retries, reschedules or cancels the jobs that match a filter, a thousand at a time and newest first. So no lock is
// held for long, and jobs that are added meanwhile are left alone.

import { parseFields } from "../config/fields.ts";
import { date } from "../config/values.ts";
import { rescheduleAndCount } from "../db/admin.ts";
import type { Rescheduling } from "../db/admin.ts";
import { cancelJobs } from "../db/controls.ts";
import type { Queryable } from "../db/database.ts";
import { applyToDeadLetters } from "../db/dead-letters.ts";
import type { JobState } from "../db/job-info.ts";
import type { JobSummary } from "../db/job-list.ts";
import { searchStretch } from "../db/job-search.ts";
import { monotonicNow } from "../support/clock.ts";
import { HowdahError } from "../support/errors.ts";
import { priority } from "../tasks/priority.ts";
import { parseJobFilter } from "./job-filter.ts";
import type { JobFilter } from "./job-filter.ts";
import { cursorOf, positionOf, SEARCH_MS } from "./job-pages.ts";

/** The states in which each change applies. */
export const CHANGEABLE = {
  retry: ["queued", "scheduled", "failed", "dead"],
  reschedule: ["queued", "scheduled"],
  cancel: ["queued", "scheduled", "waiting", "running", "failed"],
} satisfies Record<string, JobState[]>;

export type JobChange = keyof typeof CHANGEABLE;

/** For `reschedule`. */
export interface NewPlace {
  readonly runAt?: unknown;
  readonly priority?: unknown;
}

export interface BulkRequest extends JobFilter, NewPlace {
  /** Needed in place of a filter. */
  readonly all?: boolean;
  readonly dryRun?: boolean;
  readonly cursor?: string;
}

export interface BulkResult {
  count: number;
  dryRun: boolean;
  /** A cursor that leaves out the jobs that are newer than these. Null if there were none. */
  start: string | null;
  /** If the time ran out, the cursor with which to go on. */
  next: string | null;
}

const BATCH = 1_000;

export async function changeMatching(
  db: Queryable,
  change: JobChange,
  request: BulkRequest,
): Promise<BulkResult> {
  const { all, dryRun = false, cursor, runAt, priority: level, ...given } = request;
  const filter = parseJobFilter(given);
  const place = parsePlace(change, { runAt, priority: level });
  const states: JobState[] = CHANGEABLE[change];
  if (!all && Object.keys(filter).length === 0)
    throw new HowdahError(`Say which jobs to ${change}: give a filter, or ask for all.`);
  if (filter.state && !states.includes(filter.state))
    throw new HowdahError(
      `One cannot ${change} jobs that are ${filter.state}, only: ${states.join(", ")}.`,
    );

  const deadline = monotonicNow() + SEARCH_MS;
  const result: BulkResult = { count: 0, dryRun, start: null, next: null };
  for (let before = positionOf(cursor)?.[0]; ;) {
    const found = await searchStretch(db, filter, { before, limit: BATCH, hasHistory: false });
    const jobs = found.jobs.filter(({ state }) => states.includes(state));
    if (jobs[0]) result.start ??= cursorOf([String(BigInt(jobs[0].id) + 1n)]);
    result.count += dryRun ? jobs.length : await changeJobs(db, change, jobs, place);
    if (found.next === null) return result;
    before = found.next;
    if (monotonicNow() > deadline) return { ...result, next: cursorOf([before]) };
  }
}

export function parsePlace(change: JobChange, given: NewPlace): Rescheduling {
  if (change !== "reschedule") return {};
  const place = parseFields(given, { runAt: date, priority }, "The change");
  if (Object.keys(place).length > 0) return place;
  throw new HowdahError("To reschedule, give a time to run at, a priority or both.");
}

/** Returns how many changed: one may have moved on since it was read. */
export async function changeJobs(
  db: Queryable,
  change: JobChange,
  jobs: readonly Pick<JobSummary, "id" | "state">[],
  place: Rescheduling,
): Promise<number> {
  const idsOf = (...states: JobState[]): string[] =>
    jobs.filter(({ state }) => states.includes(state)).map(({ id }) => id);
  if (jobs.length === 0) return 0;
  if (change === "cancel") return cancelJobs(db, idsOf(...CHANGEABLE.cancel));
  if (change === "reschedule")
    return rescheduleAndCount(db, idsOf(...CHANGEABLE.reschedule), place);
  const ids = idsOf("dead");
  return (
    (await rescheduleAndCount(db, idsOf("queued", "scheduled"), { runAt: "now" })) +
    (await rescheduleAndCount(db, idsOf("failed"), { runAt: "now", attempts: 0 })) +
    (ids.length === 0 ? 0 : await applyToDeadLetters(db, "requeue", { ids }))
  );
}
