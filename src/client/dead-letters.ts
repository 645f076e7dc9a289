import { parseFields } from "../config/fields.ts";
import * as values from "../config/values.ts";
import type { Queryable } from "../db/database.ts";
import { applyToDeadLetters, deadLetterStats, listDeadLetters } from "../db/dead-letters.ts";
import type { DeadLetterFilter, DeadLetterStats } from "../db/dead-letters.ts";
import type { JobInfo } from "../db/job-info.ts";
import { HowdahError } from "../support/errors.ts";
import { checkJobId } from "./ids.ts";

export interface DeadLetterPage extends DeadLetterFilter {
  /** From 1 to 1,000. The default is 100. */
  limit?: number;
  /** The last id of the page before. */
  before?: string;
}

/** One job's id, a filter, or `{ all: true }`. An empty filter is refused. */
export type DeadLetterSelection = string | (DeadLetterFilter & { all?: boolean; dryRun?: boolean });

export interface DeadLetters {
  /** Newest job first. */
  list: (page?: DeadLetterPage) => Promise<JobInfo[]>;
  get: (id: string) => Promise<JobInfo | null>;
  stats: (filter?: DeadLetterFilter) => Promise<DeadLetterStats[]>;
  /** Puts jobs back under their own ids, with all their attempts. Returns how many. */
  requeue: (selection: DeadLetterSelection) => Promise<number>;
  delete: (selection: DeadLetterSelection) => Promise<number>;
}

const FILTER = {
  ids: (ids: unknown) => (Array.isArray(ids) ? ids : [ids]).map(checkJobId),
  task: values.text,
  queueName: values.text,
  error: values.text,
  failedAfter: values.date,
  failedBefore: values.date,
};
const SUBJECT = "The dead-letter filter";

export function deadLettersOn(db: Queryable): DeadLetters {
  const list: DeadLetters["list"] = async (page = {}) => {
    const shape = { ...FILTER, limit: values.integer(1, 1_000), before: checkJobId };
    const { limit = 100, before, ...filter } = parseFields(page, shape, SUBJECT);
    return listDeadLetters(db, filter, before, limit);
  };
  const change = async (
    kind: "requeue" | "delete",
    selection: DeadLetterSelection,
  ): Promise<number> => {
    const given = typeof selection === "object" ? selection : { ids: [selection] };
    const shape = { ...FILTER, all: values.boolean, dryRun: values.boolean };
    const { all, dryRun, ...filter } = parseFields(given, shape, SUBJECT);
    if (!all && Object.keys(filter).length === 0) {
      throw new HowdahError(`Say which dead letters to ${kind}: give a filter, or ask for all.`);
    }
    return applyToDeadLetters(db, dryRun ? "count" : kind, filter);
  };
  return {
    list,
    get: async (id) => (await list({ ids: [id] }))[0] ?? null,
    stats: async (filter = {}) => deadLetterStats(db, parseFields(filter, FILTER, SUBJECT)),
    requeue: (selection) => change("requeue", selection),
    delete: (selection) => change("delete", selection),
  };
}
