/** Why a running job is asked to stop. */
export interface AbortCause {
  readonly kind: "timeout" | "shutdown" | "fenced";
  readonly message: string;
}

export function timeoutCause(timeoutMs: number): AbortCause {
  return { kind: "timeout", message: `The job timed out after ${timeoutMs} ms` };
}

export const SHUTDOWN: AbortCause = { kind: "shutdown", message: "The node is shutting down" };

export const FENCED: AbortCause = {
  kind: "fenced",
  message: "The node was given up for dead, and no longer holds this job",
};

/** Named as the platform names the reasons of its own signals. */
export function abortError({ kind, message }: AbortCause): Error {
  return Object.assign(new Error(message), {
    name: kind === "timeout" ? "TimeoutError" : "AbortError",
  });
}
