import { messageOf } from "../support/errors.ts";
import { CANCELLED, cutShort, failure } from "./outcome.ts";
import type { Attempt, Ending } from "./outcome.ts";

/** How long a handler has to heed its abort signal. */
export const ABORT_GRACE_MS = 1_000;

/** Why a running job is asked to stop. */
export interface AbortCause {
  readonly kind: "timeout" | "cancel" | "uncaught" | "shutdown" | "fenced";
  readonly message: string;
}

export function uncaughtCause(error: unknown): AbortCause {
  const message = `The job's thread met an uncaught error: ${messageOf(error)}`;
  return { kind: "uncaught", message };
}

export function timeoutCause(timeoutMs: number): AbortCause {
  return { kind: "timeout", message: `The job timed out after ${timeoutMs} ms` };
}

export const CANCEL: AbortCause = { kind: "cancel", message: "The job was cancelled" };

export const SHUTDOWN: AbortCause = { kind: "shutdown", message: "The node is shutting down" };

export const FENCED: AbortCause = {
  kind: "fenced",
  message: "The node was given up for dead, and no longer holds this job",
};

/** Whether the cause is about this job alone, and so decides its ending whatever the handler does. */
export function isJobsOwn({ kind }: AbortCause): boolean {
  return kind !== "shutdown" && kind !== "fenced";
}

export function endingByAbort(job: Attempt, cause: AbortCause, payload?: string): Ending {
  if (cause.kind === "cancel") return CANCELLED;
  if (isJobsOwn(cause)) return failure(job, abortError(cause), payload);
  const reason =
    cause.kind === "shutdown" ? "The node shut down before the job ended" : cause.message;
  return cutShort(job, reason, payload);
}

/** Named as the platform names the reasons of its own signals. */
export function abortError({ kind, message }: AbortCause): Error {
  return Object.assign(new Error(message), {
    name: kind === "timeout" ? "TimeoutError" : "AbortError",
  });
}
