import { numberArray } from "./arrays.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

export interface SettleRequest {
  readonly nodeId: string;
  /** Only rows locked by this time, in microseconds since 1970, are touched. */
  readonly leasedBy: number;
  readonly doneIds: readonly string[];
  readonly failures: readonly { id: string; error: string; delayMs: number; payload?: string }[];
  readonly returns: readonly { id: string; hasKey: boolean; payload?: string }[];
  readonly queueIds: readonly number[];
  readonly skipBusy: boolean;
  readonly nodeNow: Date | null;
}

const SETTLE: Operation = {
  name: "settle",
  sql: `select @schema.howdah_settle($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)::text[]
          as busy_ids`,
};

/** Returns the ids of the jobs that `skipBusy` passed over. */
export async function settleJobs(db: Queryable, request: SettleRequest): Promise<string[]> {
  const { failures, returns } = request;
  const rows = await db.query<{ busy_ids: string[] }>(SETTLE, [
    request.nodeId,
    request.leasedBy,
    numberArray(request.doneIds),
    numberArray(failures.map((failure) => failure.id)),
    failures.map((failure) => failure.error),
    numberArray(failures.map((failure) => failure.delayMs)),
    failures.map((failure) => failure.payload),
    numberArray(returns.map((job) => job.id)),
    returns.map((job) => job.hasKey),
    returns.map((job) => job.payload),
    numberArray(request.queueIds),
    request.skipBusy,
    request.nodeNow,
  ]);
  return onlyRow(rows).busy_ids;
}
