// What a workflow's pass reads and writes. The functions are in sql/workflow/.

import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import type { DbJob } from "./job.ts";

export type StepKind = "run" | "transaction" | "call" | "map" | "sleep" | "signal";
export type ChildOutcome = "completed" | "failed" | "cancelled" | "lost";

/** Names one lease of a workflow's job. */
export interface Hold {
  readonly jobId: string;
  readonly nodeId: string;
  readonly lockedAt: number;
}

export interface StoredStep {
  readonly name: string;
  readonly kind: StepKind;
  readonly state: "waiting" | "ready" | "done" | "failed";
  /** As JSON; null for `undefined`. */
  readonly value: string | null;
  readonly wakesAt: Date | null;
}

const STORED = `name, kind, state, value::text, wakes_at as "wakesAt"`;
const READ: Operation = {
  name: "read steps",
  sql: `select ${STORED} from @schema.howdah_steps where job_id = $1`,
};

export function readSteps(db: Queryable, jobId: string): Promise<StoredStep[]> {
  return db.query(READ, [jobId]);
}

export interface FinishedStep extends Hold, Pick<StoredStep, "name" | "kind" | "value"> {
  readonly ranMs: number;
}

export type HoldState = "held" | "lost" | "busy";

const RECORD: Operation = {
  name: "record steps",
  sql: "select @schema.howdah_record_steps($1, $2, $3, $4, $5, $6, $7, $8) as state",
};

export async function recordSteps(
  db: Queryable,
  steps: readonly FinishedStep[],
  waits: boolean,
): Promise<HoldState[]> {
  const keys = ["jobId", "nodeId", "lockedAt", "name", "kind", "value", "ranMs"] as const;
  const columns = keys.map((key) => steps.map((step) => step[key]));
  return (await db.query<{ state: HoldState }>(RECORD, [...columns, waits])).map(
    ({ state }) => state,
  );
}

// A node that froze with the job's row locked would keep it from being recovered.
const HOLD: Operation = {
  name: "hold workflow",
  sql: `select @schema.howdah_hold_workflow($1, $2, $3, true) = 'held' as "isHeld", (
          select set_config('idle_in_transaction_session_timeout', '30s', true) from @schema.howdah_nodes where id = $2
        )`,
};

/** For a transaction. False if the lease is over. */
export async function holdWorkflow(
  transaction: Queryable,
  { jobId, nodeId, lockedAt }: Hold,
): Promise<boolean> {
  return onlyRow(await transaction.query<{ isHeld: boolean }>(HOLD, [jobId, nodeId, lockedAt]))
    .isHeld;
}

export interface Wait extends Pick<StoredStep, "name" | "kind"> {
  readonly signal?: string;
  readonly ms?: number;
  readonly until?: Date;
  readonly settles?: boolean;
}

const AWAIT: Operation = {
  name: "await step",
  sql: `select ${STORED} from @schema.howdah_await_step($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
};

/** Undefined if the lease is over. */
export async function awaitStep(
  db: Queryable,
  hold: Hold,
  wait: Wait,
): Promise<StoredStep | undefined> {
  const { name, kind, signal, ms, until, settles = false } = wait;
  const values = [hold.jobId, hold.nodeId, hold.lockedAt, name, kind, signal, ms, until, settles];
  return (await db.query<StoredStep>(AWAIT, values))[0];
}

const KEEP_COMPLETED: Operation = {
  name: "keep completed children",
  sql: `
    with dropped as (
      delete from @schema.howdah_children where job_id = $1 and step = $2 and outcome <> 'completed'
    )
    select place from @schema.howdah_children
    where job_id = $1 and step = $2 and (outcome <> 'completed') is not true`,
};

/** Forgets a step's children that did not succeed. Returns the places of the others. */
export async function dropFailedChildren(
  db: Queryable,
  jobId: string,
  step: string,
): Promise<Set<number>> {
  return new Set(
    (await db.query<{ place: number }>(KEEP_COMPLETED, [jobId, step])).map(({ place }) => place),
  );
}

// An add with a key may have led to a job that was there already, without the flag.
const ADOPT: Operation = {
  name: "adopt children",
  sql: `
    with flagged as (
      update @schema._private_jobs set flags = coalesce(flags, '{}') || '{"howdah.child": true}'
      where id = any ($5::bigint[]) and (flags ? 'howdah.child') is not true
    )
    insert into @schema.howdah_children (job_id, step, place, child_id, content_hash)
    select $1, $2, place, child_id,
           case when place = any ($6) then 'overwritten' when child_id = any ($5)
             then (select md5(task_id || ' ' || payload::text) from @schema._private_jobs where id = child_id)
           end
    from unnest($3::integer[], $4::bigint[]) as child (place, child_id)`,
};

export async function adoptChildren(
  db: Queryable,
  [jobId, step]: readonly [jobId: string, step: string],
  places: readonly number[],
  children: readonly Pick<DbJob, "id" | "key" | "payload">[],
): Promise<void> {
  const textOf = ({ payload }: Pick<DbJob, "payload">): string => JSON.stringify(payload);
  const keyed = new Map(
    children.flatMap((child) => (child.key === null ? [] : [[child.id, textOf(child)] as const])),
  );
  const overwritten = places.filter((_, index) => {
    const child = children[index] as DbJob;
    return child.key !== null && keyed.get(child.id) !== textOf(child);
  });
  await db.query(ADOPT, [
    jobId,
    step,
    places,
    children.map(({ id }) => id),
    [...keyed.keys()],
    overwritten,
  ]);
}

export interface Receipt {
  readonly id: string;
  readonly outcome: ChildOutcome;
  /** As JSON; null for `undefined`. */
  readonly result: string | null;
  readonly error: string | null;
}

const RECEIPTS: Operation = {
  name: "read receipts",
  sql: `
    select child_id::text as id, outcome, error,
           sum(octet_length(result::text)) over running > $3 as "isTooMuch",
           case when sum(octet_length(result::text)) over running <= $3 then result::text end as result
    from @schema.howdah_children where job_id = $1 and step = $2
    window running as (order by place rows unbounded preceding) order by place`,
};

/** Undefined if their results together are over `maxBytes`. */
export async function readReceipts(
  db: Queryable,
  jobId: string,
  step: string,
  maxBytes: number,
): Promise<Receipt[] | undefined> {
  const rows = await db.query<Receipt & { isTooMuch: boolean | null }>(RECEIPTS, [
    jobId,
    step,
    maxBytes,
  ]);
  return rows.at(-1)?.isTooMuch ? undefined : rows;
}

const REOPEN: Operation = {
  name: "reopen step",
  sql: `update @schema.howdah_steps set state = 'failed'
        where job_id = $1 and name = $4 and (select @schema.howdah_hold_workflow($1, $2, $3, true)) = 'held'`,
};

/** Has a later pass add again the children of this step that did not succeed. */
export async function reopenStep(
  db: Queryable,
  { jobId, nodeId, lockedAt }: Hold,
  step: string,
): Promise<void> {
  await db.query(REOPEN, [jobId, nodeId, lockedAt, step]);
}

const CALL_RECEIPTS: Operation = {
  name: "read calls' receipts",
  sql: `
    select step, child_id::text as id, outcome, error, result::text from (
      select *, sum(coalesce(octet_length(result::text), 0)) over (order by step) as bytes
      from @schema.howdah_children where job_id = $1 and step = any ($2)
    ) as child where bytes <= $3`,
};

/** The receipts of finished `call` steps by their names, as many as fit in `maxBytes`. */
export async function readCallReceipts(
  db: Queryable,
  jobId: string,
  steps: readonly string[],
  maxBytes: number,
): Promise<Map<string, Receipt>> {
  const rows = await db.query<Receipt & { step: string }>(CALL_RECEIPTS, [jobId, steps, maxBytes]);
  return new Map(rows.map((row) => [row.step, row]));
}
