// What is done to workflows from outside their passes.

import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import type { ChildOutcome, StepKind } from "./steps.ts";

/** Rows of each kind in one sweep. */
const SWEEP_PAGE = 2_000;
const SHOWN_CHILDREN = 100;

const CHECK: Operation = {
  name: "check children",
  sql: "select @schema.howdah_check_children($1)",
};
const WAKE: Operation = {
  name: "wake workflows",
  sql: `select @schema.howdah_wake_workflows($1), @schema.howdah_cancel_unwanted() as "hasMore"`,
};
const CANCEL_UNWANTED: Operation = {
  name: "cancel unwanted children",
  sql: `select @schema.howdah_cancel_unwanted() as "hasMore"`,
};

/** Cancels a page of the children that workflows have given up. Returns whether more remain. */
export async function cancelUnwanted(db: Queryable): Promise<boolean> {
  return onlyRow(await db.query<{ hasMore: boolean }>(CANCEL_UNWANTED)).hasMore;
}

/**
 * In two transactions: a receipt must be committed before its wake looks at the others. It then does as
 * `cancelUnwanted`.
 */
export async function wakeWorkflows(
  db: Queryable,
  ids: readonly string[],
  failedChildIds: readonly string[],
): Promise<boolean> {
  if (failedChildIds.length > 0) await db.query(CHECK, [failedChildIds]);
  return onlyRow(await db.query<{ hasMore: boolean }>(WAKE, [ids])).hasMore;
}

export type SweepPlace = readonly string[];
export const SWEEP_START: SweepPlace = ["0", "0", "0", "0"];

const SWEEP: Operation = {
  name: "sweep workflows",
  sql: "select @schema.howdah_sweep_workflows($1, $2)::text[] as place",
};

export async function sweepWorkflows(db: Queryable, after: SweepPlace): Promise<SweepPlace> {
  return onlyRow(await db.query<{ place: SweepPlace }>(SWEEP, [after, SWEEP_PAGE])).place;
}

const SIGNAL: Operation = {
  name: "send signal",
  isAdHoc: true,
  sql: `select @schema.howdah_signal($1::bigint, $2::text, $3::json) as "isSent"`,
};

/** False if the job has ended. */
export async function sendSignal(
  db: Queryable,
  jobId: string,
  name: string,
  payload: string,
): Promise<boolean> {
  return onlyRow(await db.query<{ isSent: boolean }>(SIGNAL, [jobId, name, payload])).isSent;
}

const END_TIMERS: Operation = {
  name: "end timers",
  isAdHoc: true,
  sql: `
    update @schema.howdah_steps as step set wakes_at = now() from @schema._private_jobs as job
    where job.id = job_id and step.wakes_at = job.run_at and state <> 'done'
      and task_id in (select id from @schema._private_tasks where identifier = any ($1))`,
};

/** Ends the next sleep or timeout of each workflow of these tasks. */
export async function endNextTimers(db: Queryable, tasks: readonly string[]): Promise<void> {
  await db.query(END_TIMERS, [tasks]);
}

/** One step of a workflow. */
export interface StepInfo {
  name: string;
  kind: StepKind;
  /** `failed` is a step whose child's failure ended the workflow, or that the workflow did not see to its end. */
  state: "waiting" | "done" | "failed";
  value: unknown;
  /** What it waits for, in words; null once it no longer does. */
  waitingFor: string | null;
  startedAt: Date;
  finishedAt: Date | null;
  childCount: number;
  completedCount: number;
  /** Up to 100 of them, those that have not succeeded first. */
  children: {
    id: string;
    state: ChildOutcome | "unfinished";
    result: unknown;
    error: string | null;
  }[];
}

const DESCRIBE: Operation = {
  name: "describe steps",
  isAdHoc: true,
  sql: `
    select name, kind, replace(state, 'ready', 'waiting') as state,
           case when state = 'done' then value end as value,
           case when state in ('waiting', 'ready') then concat_ws(', or ',
             case when kind = 'signal' then 'the signal ' || value::text end,
             case when kind in ('call', 'map') then format('%s of %s children', unfinished, total) end,
             to_char(wakes_at at time zone 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS"Z"')
           ) end as "waitingFor",
           started_at as "startedAt", finished_at as "finishedAt", total as "childCount",
           completed as "completedCount", (
             select coalesce(json_agg(shown), '[]') from (
               select child_id::text as id, coalesce(outcome, 'unfinished') as state, result, error
               from @schema.howdah_children where job_id = $1 and step = name
               order by outcome is not distinct from 'completed', outcome is distinct from 'failed', place
               limit ${SHOWN_CHILDREN}
             ) as shown
           ) as children
    from @schema.howdah_steps, lateral (
      select count(*)::integer as total, count(*) filter (where outcome is null) as unfinished,
             count(*) filter (where outcome = 'completed')::integer as completed
      from @schema.howdah_children where job_id = $1 and step = name
    ) as counted
    where job_id = $1 order by started_at, name`,
};

export function describeSteps(db: Queryable, jobId: string): Promise<StepInfo[]> {
  return db.query(DESCRIBE, [jobId]);
}
