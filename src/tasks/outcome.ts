import { messageOf } from "../support/errors.ts";

interface Remainder {
  /** Replaces the payload, as JSON: the entries of a batch that are still to do. */
  readonly payload?: string;
}

interface Failure extends Remainder {
  /** For `last_error`. */
  readonly error: string;
  /** How far `run_at` moves. A job without attempts moves too, as in graphile-worker. */
  readonly delayMs: number;
}

/** How a job ends. Only the settler writes one. */
export type Outcome =
  | { readonly kind: "done" }
  | ({ readonly kind: "retry" } & Failure)
  | ({ readonly kind: "failed" } & Failure)
  /** Given back to the queue, with its attempt. */
  | ({ readonly kind: "returned" } & Remainder);

/** An outcome, and what was thrown on the way to it. */
export interface Ending {
  readonly outcome: Outcome;
  readonly thrown?: unknown;
  readonly batchErrors?: unknown[];
}

export const DONE: Ending = { outcome: { kind: "done" } };
export const RETURNED: Ending = { outcome: { kind: "returned" } };

interface Attempt {
  readonly attempts: number;
  readonly maxAttempts: number;
}

export const MAX_ERROR_LENGTH = 10_000;

export function retryDelayMs(attempts: number): number {
  return Math.exp(Math.min(attempts, 10)) * 1000;
}

/** The job pays an attempt for what was thrown. */
export function failure(job: Attempt, thrown: unknown, payload?: string): Ending {
  const kind = job.attempts < job.maxAttempts ? "retry" : "failed";
  const delayMs = retryDelayMs(job.attempts);
  return { outcome: { kind, error: storable(messageOf(thrown)), delayMs, payload }, thrown };
}

/** A job with `maxAttempts: 1` must never start twice, even through no fault of its own. */
export function mayStartAgain(job: Attempt): boolean {
  return job.maxAttempts > 1;
}

/** The job had started, and something other than itself stopped it. */
export function cutShort(job: Attempt, cause: string, payload?: string): Ending {
  if (mayStartAgain(job)) return { outcome: { kind: "returned", payload } };
  return failure(
    job,
    new Error(`${cause}. With maxAttempts 1, the job is not started again.`),
    payload,
  );
}

function storable(message: string): string {
  const text =
    message.length > MAX_ERROR_LENGTH ? `${message.slice(0, MAX_ERROR_LENGTH)}…` : message;
  // PostgreSQL's text cannot hold NUL.
  return text.replaceAll("\0", "\uFFFD") || "(an error without a message)";
}
