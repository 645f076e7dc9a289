import { numberArray } from "./arrays.ts";
import type { Operation, Queryable } from "./database.ts";
import { MAX_PAYLOAD_BYTES } from "./job.ts";

/** How much a node can take. */
export interface Room {
  readonly wanted: number;
  /** How many jobs could start at once. */
  readonly freeSlots: number;
  /** The most jobs to take from one named queue. */
  readonly maxRun: number;
  /** For payloads. The job that crosses this line is the last. */
  readonly byteRoom: number;
  /** Tasks for which it has no room. */
  readonly heldTaskIds?: readonly number[];
}

/** Without a path, a task has one cap or budget, under the empty key. */
interface Keyed {
  readonly limit: number;
  readonly path?: readonly string[];
}

export interface RateGate extends Keyed {
  /** What is left of keys' budgets, where that is known and more than nothing. */
  readonly allowances?: Readonly<Record<string, number>>;
}

export interface Limit {
  readonly cap: Keyed | undefined;
  readonly rate: RateGate | undefined;
}

interface HeldKeys {
  readonly path: readonly string[];
  readonly keys: Readonly<Record<string, true>>;
}

/** What the node knows of its tasks' limits. The records are by task id. */
export interface Limits {
  readonly byTask: Record<number, Limit>;
  /** Those whose only budget is spent. */
  readonly heldTaskIds: number[];
  readonly heldKeys: Record<number, [HeldKeys]>;
}

/** By task id: its `fairBy`, and by priority the hash of the key that had the last turn. */
export type Turns = Record<
  number,
  { readonly path: readonly string[]; readonly after: Record<number, string> }
>;

/** Where an earlier lease ended: see howdah_find_in_order. */
export interface Bookmark {
  readonly priority: number;
  readonly runAtMs: number;
}

export interface LeaseRequest extends Room {
  readonly nodeId: string;
  /** Null for a worker that is not registered. */
  readonly epoch: number | null;
  readonly taskIds: readonly number[];
  readonly forbiddenFlags: readonly string[] | null;
  /** They come from a function. */
  readonly flagsMayChange: boolean;
  readonly limits: Limits | undefined;
  readonly turns: Turns | undefined;
  /** Capped jobs that have succeeded on this node, and whose rows may still be there. */
  readonly doneIds: readonly string[];
  readonly nodeNow: Date | null;
  readonly bookmark: Bookmark | undefined;
}

export interface Lease {
  /** In starting order. */
  readonly records: readonly string[];
  /** In microseconds since 1970. */
  readonly lockedAt: number;
  /**
   * Why runnable jobs may remain: the node asked for fewer; the next may be leased only into a free
   * slot; `byteRoom` ran out; others have their row locks; or the node, or its epoch, is void.
   */
  readonly rest: "more" | "needs-slot" | "needs-memory" | "contended" | "fenced" | null;
  /** The time until the next of the node's jobs falls due, if one was seen. */
  readonly nextDueMs: number | null;
  /** Changes whenever a task is given an id, or loses it. */
  readonly tasksVersion: string | null;
}

const LEASE: Operation = {
  name: "lease",
  sql: `select @schema.howdah_lease(
          row($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, $17, $18)
            ::@schema.howdah_lease_request) as line`,
};

export async function leaseJobs(db: Queryable, request: LeaseRequest): Promise<Lease> {
  const { bookmark, limits, heldTaskIds = [] } = request;
  const rows = await db.query<{ line: string }>(LEASE, [
    request.nodeId,
    request.epoch,
    numberArray(request.taskIds),
    request.wanted,
    request.freeSlots,
    request.maxRun,
    request.byteRoom,
    MAX_PAYLOAD_BYTES,
    request.forbiddenFlags,
    request.flagsMayChange,
    jsonUnlessEmpty(limits?.byTask),
    request.nodeNow,
    bookmark?.priority,
    bookmark && bookmark.runAtMs / 1000,
    numberArray([...heldTaskIds, ...(limits?.heldTaskIds ?? [])]),
    jsonUnlessEmpty(limits?.heldKeys),
    jsonUnlessEmpty(request.turns),
    numberArray(request.doneIds),
  ]);
  const records = rows.map(({ line }) => line);
  const summary = JSON.parse(records.pop() as string) as Omit<Lease, "records">;
  return { ...summary, records };
}

function jsonUnlessEmpty(record: object | undefined): string | null {
  return record && Object.keys(record).length > 0 ? JSON.stringify(record) : null;
}
