import { CANCELLED, failure } from "./outcome.ts";
import type { Attempt, Ending } from "./outcome.ts";

/** Why a running job is asked to stop. */
export interface AbortCause {
  readonly kind: "timeout" | "cancel" | "shutdown" | "fenced";
  readonly message: string;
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
  return kind === "timeout" || kind === "cancel";
}

export function endingByAbort(job: Attempt, cause: AbortCause, payload?: string): Ending {
  return cause.kind === "cancel" ? CANCELLED : failure(job, abortError(cause), payload);
}

/** Named as the platform names the reasons of its own signals. */
export function abortError({ kind, message }: AbortCause): Error {
  return Object.assign(new Error(message), {
    name: kind === "timeout" ? "TimeoutError" : "AbortError",
  });
}
