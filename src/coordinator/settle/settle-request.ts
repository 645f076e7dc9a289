import { readRareFields } from "../../db/job-record.ts";
import type { OutcomeRow, SettleRequest } from "../../db/settle.ts";
import type { Ending, Outcome } from "../../tasks/outcome.ts";
import type { HeldJob, QueueRun } from "../held-job.ts";

/** An ending on its way to the database. */
export interface Result {
  readonly job: HeldJob;
  readonly ending: Ending;
  /** Undefined if the job never started. */
  readonly ranMs: number | undefined;
  /** Its row was locked by someone else the last time. */
  wasBusy?: true;
  /** How it is written after the database has refused one of its values. */
  form?: "ascii" | "bare";
}

/**
 * Has a result written more plainly: first in ASCII, in case the database's encoding lacks a
 * character, and then without the data that its handler gave. Returns false if it is bare already.
 */
export function simplify(result: Result): boolean {
  if (result.form === "bare") return false;
  result.form = result.form === undefined ? "ascii" : "bare";
  return true;
}

type Contents = Pick<
  SettleRequest,
  "nodeId" | "doneIds" | "outcomes" | "queueIds" | "freesCapacity"
>;

export function contentsOf(results: readonly Result[]): Contents {
  const doneIds: string[] = [];
  const outcomes: OutcomeRow[] = [];
  const queueIds: number[] = [];
  const perRun = new Map<QueueRun, number>();
  let freesCapacity = false;

  for (const result of results) {
    const { head, task, run } = result.job;
    const { outcome } = result.ending;
    // A job that has failed before has records to delete.
    if (
      outcome.kind === "done" &&
      task.handling.keepMs === 0 &&
      !outcome.isInWorkflow &&
      !head.hasFailed
    )
      doneIds.push(head.id);
    else outcomes.push(rowOf(result));
    freesCapacity ||= task.policy?.concurrency !== undefined;

    if (run === undefined) continue;
    const count = (perRun.get(run) ?? 0) + 1;
    perRun.set(run, count);
    if (count === run.unwritten) queueIds.push(run.queueId);
  }
  const nodeId = (results[0] as Result).job.receipt.identity.id;
  return { nodeId, doneIds, outcomes, queueIds, freesCapacity };
}

const REFUSED_RESULT: Outcome = {
  kind: "failed",
  delayMs: 0,
  error: "The database refused this job's result, which its workflow needs.",
};

function rowOf({ job: { head, task, record }, ending, ranMs, form }: Result): OutcomeRow {
  const losesResult = form === "bare" && head.isChild && ending.outcome.kind === "done";
  const outcome = losesResult ? REFUSED_RESULT : ending.outcome;
  const encode = (text: string | undefined): string | undefined =>
    form ? text?.replace(/[^\t\n\r -~]/g, escapeUnit) : text;
  const remainder = "payload" in outcome ? outcome.payload : undefined;
  return {
    id: head.id,
    kind: outcome.kind,
    jobKey: head.hasKey ? readRareFields(record).key : null,
    error: "error" in outcome ? encode(outcome.error) : undefined,
    delayMs: "delayMs" in outcome ? outcome.delayMs : undefined,
    runAt: "runAt" in outcome ? outcome.runAt : undefined,
    data:
      form === "bare" ? undefined : encode(outcome.kind === "done" ? outcome.result : remainder),
    ranMs,
    keepMs: task.handling.keepMs,
    onFailure: task.handling.onFailure,
    isCrashSuspect: "isCrashSuspect" in outcome,
    attempt: head.attempts,
    stack: encode(ending.stack),
  };
}

function escapeUnit(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
