import { numberArray } from "./arrays.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

/** A howdah_outcome: see sql/settle/outcome.sql. */
export interface OutcomeRow {
  readonly id: string;
  readonly kind: string;
  readonly jobKey: string | null;
  readonly error: string | undefined;
  readonly delayMs: number | undefined;
  readonly runAt: string | undefined;
  readonly data: string | undefined;
  readonly ranMs: number | undefined;
  readonly keepMs: number;
  readonly onFailure: string;
  readonly isCrashSuspect: boolean;
  readonly attempt: number;
  readonly stack: string | undefined;
}

export interface SettleRequest {
  readonly nodeId: string;
  /** Only rows locked by this time, in microseconds since 1970, are touched. */
  readonly leasedBy: number;
  /** Jobs that need only to be deleted. */
  readonly doneIds: readonly string[];
  readonly outcomes: readonly OutcomeRow[];
  readonly queueIds: readonly number[];
  readonly freesCapacity: boolean;
  readonly skipBusy: boolean;
  readonly nodeNow: Date | null;
}

const SETTLE: Operation = {
  name: "settle",
  sql: `
    select @schema.howdah_settle($1, $2, $3, array(
      select row(outcome.*)::@schema.howdah_outcome from unnest(
        $8::bigint[], $9::text[], $10::text[], $11::text[], $12::float8[], $13::timestamptz[],
        $14::json[], $15::float8[], $16::float8[], $17::text[], $18::boolean[], $19::smallint[], $20::text[]
      ) as outcome
    ), $4, $5, $6, $7)::text[] as busy_ids`,
};

// Most writes have only successes, and are spared the building of an empty list.
const SETTLE_DONE: Operation = {
  name: "settle done",
  sql: "select @schema.howdah_settle($1, $2, $3, '{}', $4, $5, $6, $7)::text[] as busy_ids",
};

const COLUMNS = [
  "id",
  "kind",
  "jobKey",
  "error",
  "delayMs",
  "runAt",
  "data",
  "ranMs",
  "keepMs",
  "onFailure",
  "isCrashSuspect",
  "attempt",
  "stack",
] as const satisfies (keyof OutcomeRow)[];

/** Returns the ids of the jobs that `skipBusy` passed over. */
export async function settleJobs(db: Queryable, request: SettleRequest): Promise<string[]> {
  const { nodeId, leasedBy, doneIds, outcomes, queueIds, freesCapacity, skipBusy, nodeNow } =
    request;
  const common = [
    nodeId,
    leasedBy,
    numberArray(doneIds),
    numberArray(queueIds),
    freesCapacity,
    skipBusy,
    nodeNow,
  ];
  const columns =
    outcomes.length === 0 ? [] : COLUMNS.map((name) => outcomes.map((row) => row[name]));
  const operation = outcomes.length === 0 ? SETTLE_DONE : SETTLE;
  return onlyRow(await db.query<{ busy_ids: string[] }>(operation, [...common, ...columns]))
    .busy_ids;
}
