import { period } from "../config/values.ts";
import { readRareFields } from "../db/job-record.ts";
import type { JobHead } from "../db/job-record.ts";
import { messageOf } from "../support/errors.ts";
import type { TraceIds } from "../support/logger.ts";
import { stackOf } from "../support/stack.ts";
import { curveIn, DEFAULT_CURVE, delayOn } from "./backoff.ts";
import type { BackoffFunction, Curve } from "./backoff.ts";
import { wishOf } from "./errors.ts";
import type { Timing } from "./errors.ts";

interface Remainder {
  /** Replaces the payload, as JSON: the entries of a batch that are still to do. */
  readonly payload?: string;
}

/** A job without attempts gets a later `run_at` too, as in graphile-worker. */
type Failure = Remainder & Timing & { readonly error: string };

/** How a job ends. Only the settler writes one. */
export type Outcome =
  /** `result` is JSON, for the history or a parent. A workflow and its children leave records behind. */
  | { readonly kind: "done"; readonly result?: string; readonly isInWorkflow?: true }
  | ({ readonly kind: "retry" } & Failure)
  | ({ readonly kind: "failed" } & Failure)
  | ({ readonly kind: "snoozed" } & Timing)
  | { readonly kind: "cancelled" }
  /** Given back to the queue, with its attempt. A crash suspect is marked: see dispatch/blame.ts. */
  | ({ readonly kind: "returned"; readonly isCrashSuspect?: true } & Remainder);

/** An outcome, and what was thrown on the way to it. */
export interface Ending {
  readonly outcome: Outcome;
  readonly thrown?: unknown;
  /** The frames of its stack, and its causes. */
  readonly stack?: string;
  readonly batchErrors?: unknown[];
  readonly trace?: TraceIds;
}

export const DONE: Ending = { outcome: { kind: "done" } };
export const RETURNED: Ending = { outcome: { kind: "returned" } };
export const CANCELLED: Ending = { outcome: { kind: "cancelled" } };

export interface Attempt {
  readonly head: Pick<JobHead, "attempts" | "maxAttempts">;
  readonly record: string;
  /** Its task's. */
  readonly backoff: Curve | BackoffFunction | undefined;
}

const MAX_ERROR_LENGTH = 10_000;

/** The job pays an attempt for what was thrown, unless that asks for a snooze. */
export function failure(job: Attempt, thrown: unknown, payload?: string): Ending {
  const wish = wishOf(thrown);
  if (wish?.kind === "snooze") return { outcome: { ...wish, kind: "snoozed" } };
  const isLast = wish?.kind === "fail" || job.head.attempts >= job.head.maxAttempts;
  const timing = wish?.kind === "retry" ? wish : { delayMs: backoffMs(job, thrown) };
  const error = storable(messageOf(thrown));
  const fields = { ...timing, error, payload };
  const outcome: Outcome = isLast ? { ...fields, kind: "failed" } : { ...fields, kind: "retry" };
  const stack = stackOf(thrown);
  return { outcome, thrown, stack: stack && storable(stack) };
}

/** A job with `maxAttempts: 1` must never start twice, even through no fault of its own. */
export function mayStartAgain({ head }: Pick<Attempt, "head">): boolean {
  return head.maxAttempts > 1;
}

/** The job had started, and something other than itself stopped it. */
export function cutShort(job: Attempt, cause: string, payload?: string): Ending {
  if (mayStartAgain(job)) return { outcome: { kind: "returned", payload } };
  const error = new Error(`${cause}. With maxAttempts 1, the job is not started again.`);
  return failure(job, error, payload);
}

function backoffMs({ head: { attempts }, record, backoff }: Attempt, thrown: unknown): number {
  const rule = curveIn(readRareFields(record).flags) ?? backoff ?? DEFAULT_CURVE;
  if (typeof rule !== "function") return delayOn(rule, attempts);
  try {
    return period(rule(attempts, thrown));
  } catch (error) {
    process.emitWarning(`A backoff function failed, so the default applies: ${messageOf(error)}`);
    return delayOn(DEFAULT_CURVE, attempts);
  }
}

function storable(message: string): string {
  const text =
    message.length > MAX_ERROR_LENGTH ? `${message.slice(0, MAX_ERROR_LENGTH)}…` : message;
  // PostgreSQL's text cannot hold NUL.
  return text.replaceAll("\0", "\uFFFD") || "(an error without a message)";
}
