// What a handler itself writes about the job that it is running.

import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

export interface Completion {
  readonly jobId: string;
  readonly nodeId: string;
  readonly attempts: number;
  readonly result: string | undefined;
  readonly ranMs: number;
  readonly keepMs: number;
}

const TIE: Operation = { name: "tie to node", sql: "select @schema.howdah_tie_to_node($1)" };

/** Call it before a handler's own statements. The transaction is then ended if the node is given up for dead. */
export async function tieToNode(transaction: Queryable, nodeId: string): Promise<void> {
  await transaction.query(TIE, [nodeId]);
}

const COMPLETE_HELD: Operation = {
  name: "complete in transaction",
  sql: "select @schema.howdah_complete_held($1, $2, $3, $4, $5, $6) as is_held",
};

/** False if the node no longer holds the job. */
export async function completeHeldJob(transaction: Queryable, job: Completion): Promise<boolean> {
  const values = [job.jobId, job.nodeId, job.attempts, job.result, job.ranMs, job.keepMs];
  return onlyRow(await transaction.query<{ is_held: boolean }>(COMPLETE_HELD, values)).is_held;
}

// A handler's last report may arrive just after its job has ended, so only a job that another node
// holds is left alone.
const SAVE_PROGRESS: Operation = {
  name: "save progress",
  isAdHoc: true,
  sql: `
    insert into @schema.howdah_progress (job_id, progress)
    select $1, $3
    where not exists (select from @schema._private_jobs where id = $1 and locked_by <> $2)
    on conflict (job_id) do update set progress = excluded.progress`,
};

export async function saveProgress(
  db: Queryable,
  jobId: string,
  nodeId: string,
  progress: string,
): Promise<void> {
  await db.query(SAVE_PROGRESS, [jobId, nodeId, progress]);
}
