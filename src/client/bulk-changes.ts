// Retries, reschedules or cancels the jobs that match a filter, a thousand at a time and newest first. So no lock is
// held for long, and jobs that are added meanwhile are left alone.

import { parseFields } from "../config/fields.ts";
import { date, shortText } from "../config/values.ts";
import { reassignJobs, rescheduleAndCount } from "../db/admin.ts";
import type { Rescheduling } from "../db/admin.ts";
import { cancelJobs } from "../db/controls.ts";
import type { Queryable, Transactor } from "../db/database.ts";
import { applyToDeadLetters } from "../db/dead-letters.ts";
import type { JobState } from "../db/job-info.ts";
import type { JobSummary } from "../db/job-list.ts";
import { lockMatching, searchStretch, STRETCH_ROWS } from "../db/job-search.ts";
import type { SearchFilter } from "../db/job-search.ts";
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
  readonly toTask?: unknown;
}

interface Place extends Rescheduling {
  toTask?: string;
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
/** See sql/settle/write_outcomes.sql. */
const SUPERSEDED_FLAG = "howdah.superseded";

export async function changeMatching(
  db: Transactor,
  change: JobChange,
  request: BulkRequest,
): Promise<BulkResult> {
  const { all, dryRun = false, cursor, runAt, priority: level, toTask, ...given } = request;
  const filter = parseJobFilter(given);
  const place = parsePlace(change, { runAt, priority: level, toTask });
  const states: JobState[] = CHANGEABLE[change];
  if (!all && Object.keys(filter).length === 0)
    throw new HowdahError(`Say which jobs to ${change}: give a filter, or ask for all.`);
  if (filter.state && !states.includes(filter.state))
    throw new HowdahError(
      `One cannot ${change} jobs that are ${filter.state}, only: ${states.join(", ")}.`,
    );

  const isMeant = (job: JobSummary): boolean =>
    states.includes(job.state) && (change !== "retry" || isWorthRetrying(job, filter));
  // A job may be replaced, or start, after the search has seen it.
  const changeLocked = async (ids: string[]): Promise<number> => {
    if (ids.length === 0) return 0;
    const done = await db.transaction(async (transaction) => {
      const { jobs, missed } = await lockMatching(transaction, filter, ids);
      return { missed, count: await changeJobs(transaction, change, jobs.filter(isMeant), place) };
    });
    for (const id of done.missed) done.count += await changeLocked([id]);
    return done.count;
  };
  const changeFound = async (jobs: JobSummary[]): Promise<number> =>
    (await changeLocked(jobs.flatMap(({ id, state }) => (state === "dead" ? [] : id)))) +
    (await changeJobs(
      db,
      change,
      jobs.filter(({ state }) => state === "dead"),
      place,
    ));

  const deadline = monotonicNow() + SEARCH_MS;
  const result: BulkResult = { count: 0, dryRun, start: null, next: null };
  for (let before = positionOf(cursor)?.[0]; ;) {
    const found = await searchStretch(db, filter, {
      before,
      limit: STRETCH_ROWS,
      hasHistory: false,
    });
    const jobs = found.jobs.filter(isMeant);
    if (jobs[0]) result.start ??= cursorOf([String(BigInt(jobs[0].id) + 1n)]);
    for (let at = 0; at < jobs.length; at += BATCH) {
      const batch = jobs.slice(at, at + BATCH);
      result.count += dryRun ? batch.length : await changeFound(batch);
      const last = jobs[at + BATCH - 1];
      if (last && monotonicNow() > deadline) return { ...result, next: cursorOf([last.id]) };
    }
    if (found.next === null) return result;
    before = found.next;
    if (monotonicNow() > deadline) return { ...result, next: cursorOf([before]) };
  }
}

/** Not next week's reminders, unless their state is asked for; nor a job whose key has gone to a newer one. */
function isWorthRetrying(job: JobSummary, filter: SearchFilter): boolean {
  if (job.flags?.[SUPERSEDED_FLAG]) return false;
  return (
    job.retrying || job.state === "failed" || job.state === "dead" || job.state === filter.state
  );
}

export function parsePlace(change: JobChange, given: NewPlace): Place {
  if (change !== "reschedule") return {};
  const place = parseFields(given, { runAt: date, priority, toTask: shortText }, "The change");
  if (Object.keys(place).length > 0) return place;
  throw new HowdahError("To reschedule, give a time to run at, a priority or another task.");
}

/** Returns how many changed: one may have moved on since it was read. */
export async function changeJobs(
  db: Queryable,
  change: JobChange,
  jobs: readonly Pick<JobSummary, "id" | "state">[],
  place: Place,
): Promise<number> {
  const idsOf = (...states: JobState[]): string[] =>
    jobs.filter(({ state }) => states.includes(state)).map(({ id }) => id);
  if (jobs.length === 0) return 0;
  if (change === "cancel") return cancelJobs(db, idsOf(...CHANGEABLE.cancel));
  if (change === "reschedule") {
    const ids = idsOf(...CHANGEABLE.reschedule);
    const moved = place.toTask === undefined ? ids : await reassignJobs(db, ids, place.toTask);
    return rescheduleAndCount(db, moved, place);
  }
  const ids = idsOf("dead");
  return (
    (await rescheduleAndCount(db, idsOf("queued", "scheduled"), { runAt: "now" })) +
    (await rescheduleAndCount(db, idsOf("failed"), { runAt: "now", attempts: 0 })) +
    (ids.length === 0 ? 0 : await applyToDeadLetters(db, "requeue", { ids }))
  );
}
