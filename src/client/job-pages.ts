import type { Queryable } from "../db/database.ts";
import { isListable, listJobs } from "../db/job-list.ts";
import type { JobSummary, Position } from "../db/job-list.ts";
import { searchStretch } from "../db/job-search.ts";
import type { SearchFilter } from "../db/job-search.ts";
import { monotonicNow } from "../support/clock.ts";
import { HowdahError } from "../support/errors.ts";
import { withHindrances } from "./hindrances.ts";

export interface Paging {
  /** The `next` of the page before. */
  cursor?: string;
  limit?: number;
}

export interface JobPage {
  jobs: JobSummary[];
  next: string | null;
  /** A search ran out of time before the page was full. It goes on from `next`. */
  isPartial?: true;
}

export const DEFAULT_PAGE = 50;
export const SEARCH_MS = 5_000;

export async function pageOfJobs(
  db: Queryable,
  filter: SearchFilter,
  { cursor, limit = DEFAULT_PAGE }: Paging,
): Promise<JobPage> {
  const after = positionOf(cursor);
  const { key, error, errorGroup, payload } = filter;
  const isSearch = (key ?? error ?? errorGroup ?? payload) !== undefined || !isListable(filter);
  const page = await (isSearch ? search : list)(db, filter, after, limit);
  return { ...page, jobs: await withHindrances(db, page.jobs) };
}

async function list(
  db: Queryable,
  filter: SearchFilter,
  after: Position | undefined,
  limit: number,
): Promise<JobPage> {
  const { jobs, last } = await listJobs(db, filter, after, limit);
  return { jobs, next: last && jobs.length === limit ? cursorOf(last) : null };
}

async function search(
  db: Queryable,
  filter: SearchFilter,
  after: Position | undefined,
  limit: number,
): Promise<JobPage> {
  const deadline = monotonicNow() + SEARCH_MS;
  const jobs: JobSummary[] = [];
  for (let before = after?.[0]; ;) {
    const found = await searchStretch(db, filter, {
      before,
      limit: limit - jobs.length,
      hasHistory: true,
    });
    jobs.push(...found.jobs);
    if (found.next === null) return { jobs, next: null };
    before = found.next;
    if (jobs.length === limit) return { jobs, next: cursorOf([before]) };
    if (monotonicNow() > deadline) return { jobs, next: cursorOf([before]), isPartial: true };
  }
}

export function cursorOf(position: Position): string {
  return Buffer.from(JSON.stringify(position)).toString("base64url");
}

export function positionOf(cursor: string | undefined): Position | undefined {
  if (cursor === undefined) return undefined;
  try {
    const position: unknown = JSON.parse(Buffer.from(cursor, "base64url").toString());
    if (Array.isArray(position) && /^\d{1,19}$/.test(String(position[0]))) return position as never;
  } catch {
    // Refused below.
  }
  throw badCursor();
}

export function badCursor(): HowdahError {
  return new HowdahError("The cursor is not the `next` of an earlier page.");
}
