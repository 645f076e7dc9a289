import { numberArray } from "./arrays.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { RECORD_SEPARATOR } from "./job-record.ts";
import { MAX_PAYLOAD_BYTES } from "./job.ts";

/** How much a node can take. See migrations/0010_lease.sql for the units. */
export interface Room {
  readonly maxJobs: number;
  readonly freeSlots: number;
  readonly slotRoom: number;
  readonly threadRoom: number;
  readonly byteRoom: number;
}

/** Without a path, a task has one cap or budget, under the empty key. */
interface Keyed {
  readonly limit: number;
  readonly path?: readonly string[];
}

export interface RateGate extends Keyed {
  /** The keys whose budget is spent. */
  readonly spent?: Readonly<Record<string, true>>;
  /** What is left of other keys' budgets, where that is known. */
  readonly allowances?: Readonly<Record<string, number>>;
}

export interface Limit {
  readonly cap: Keyed | undefined;
  readonly rate: RateGate | undefined;
}

/** Where a lease ended. Only the database reads it. */
export type Bookmark = readonly string[];

export interface LeaseRequest extends Room {
  readonly nodeId: string;
  /** Null for a worker that is not registered. */
  readonly epoch: number | null;
  readonly tasks: readonly { id: number; slotCost: number; threadCost: number }[];
  readonly forbiddenFlags: readonly string[] | null;
  /** By task id. */
  readonly limits: Readonly<Record<number, Limit>> | null;
  readonly nodeNow: Date | null;
  readonly bookmark: Bookmark | null;
}

export interface Lease {
  /** In starting order. */
  readonly records: readonly string[];
  /** In microseconds since 1970; 0 if nothing was leased. */
  readonly lockedAt: number;
  /** Why runnable jobs may remain. */
  readonly rest: "full" | "contended" | "fenced" | null;
  readonly nextDueMs: number | null;
  readonly otherTaskIds: readonly number[];
  readonly bookmark: Bookmark | null;
}

const LEASE: Operation = {
  name: "lease",
  sql: "select * from @schema.howdah_lease($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)",
};

interface LeaseRow {
  jobs: string | null;
  leased_at: string | null;
  rest: Lease["rest"];
  next_due_ms: number | null;
  other_task_ids: number[] | null;
  next_bookmark: Bookmark | null;
}

export async function leaseJobs(db: Queryable, request: LeaseRequest): Promise<Lease> {
  const { tasks } = request;
  const row = onlyRow(
    await db.query<LeaseRow>(LEASE, [
      request.nodeId,
      request.epoch,
      numberArray(tasks.map((task) => task.id)),
      numberArray(tasks.map((task) => task.slotCost)),
      numberArray(tasks.map((task) => task.threadCost)),
      request.maxJobs,
      request.freeSlots,
      request.slotRoom,
      request.threadRoom,
      request.byteRoom,
      MAX_PAYLOAD_BYTES,
      request.forbiddenFlags,
      request.limits && JSON.stringify(request.limits),
      request.nodeNow,
      request.bookmark,
    ]),
  );
  return {
    records: row.jobs?.split(RECORD_SEPARATOR) ?? [],
    lockedAt: Number(row.leased_at),
    rest: row.rest,
    nextDueMs: row.next_due_ms,
    otherTaskIds: row.other_task_ids ?? [],
    bookmark: row.next_bookmark,
  };
}
