// When a thread has to be ended, and which job pays for it.

import { endingByAbort, isJobsOwn } from "../../tasks/abort.ts";
import type { AbortCause } from "../../tasks/abort.ts";
import { cutShort, failure } from "../../tasks/outcome.ts";
import type { Attempt, Ending } from "../../tasks/outcome.ts";

/** How long a handler has to heed its abort signal. */
export const ABORT_GRACE_MS = 1_000;
/** How much longer a thread may stay blocked when it is not known by which job. */
const BLOCKED_GRACE_MS = 5_000;

export interface Abort {
  readonly cause: AbortCause;
  /** When the job's grace runs out. */
  readonly deadline: number;
  /** The thread was free to deliver the signal, so no other job was in the way. */
  isSeen: boolean;
}

/** A job that is running on the thread in question. */
export interface Occupant {
  readonly abort: Abort | undefined;
  /** The board shows its handler running. */
  readonly isOnCpu: boolean;
  readonly mayStartAgain: boolean;
  readonly hasTimeout: boolean;
}

export function isOverdue({ abort }: Pick<Occupant, "abort">, now: number): boolean {
  return abort !== undefined && now >= abort.deadline;
}

export function mustEndThread(occupants: readonly Occupant[], now: number): boolean {
  const overdue = occupants.filter((occupant) => isOverdue(occupant, now));
  if (overdue.length === 0) return false;
  if (overdue.some(({ abort }) => abort?.isSeen)) {
    // The thread works, so a job that could not be run again is left to finish first.
    return occupants.every((occupant) => occupant.mayStartAgain || overdue.includes(occupant));
  }
  // The thread is blocked, perhaps by a job that still has time.
  const blocker = occupants.find((occupant) => occupant.isOnCpu);
  if (blocker) return overdue.includes(blocker);
  const others = occupants.filter((occupant) => !overdue.includes(occupant));
  if (others.some((other) => other.hasTimeout)) return false;
  // Without a timeout the others would never become overdue.
  return others.length === 0 || overdue.some((each) => isOverdue(each, now - BLOCKED_GRACE_MS));
}

/** A suspect is run again alone, and charged only if it then fails. */
export type Verdict = "guilty" | "innocent" | "suspect";

export type Death = "crash" | "unheeded-abort" | "shutdown";

export interface Scene {
  readonly death: Death;
  readonly occupants: readonly Occupant[];
  /** Jobs have ended on this thread before, and may have left a timer or a promise behind. */
  readonly hasHistory: boolean;
}

export function judge(occupant: Occupant, { death, occupants, hasHistory }: Scene): Verdict {
  const ignoredAbort = ({ abort }: Occupant): boolean =>
    abort !== undefined && isJobsOwn(abort.cause) && abort.isSeen;
  if (ignoredAbort(occupant)) return "guilty";
  // It must not run again, whoever was at fault.
  if (occupant.abort?.cause.kind === "cancel") return "guilty";
  if (death === "shutdown") return "innocent";
  const isBlockerKnown = occupants.some((other) => other.isOnCpu);
  if (death === "unheeded-abort") {
    const wasBlockedByAnother = occupant.abort === undefined && isBlockerKnown;
    if (wasBlockedByAnother || occupants.some(ignoredAbort)) return "innocent";
  }
  if (isBlockerKnown) return occupant.isOnCpu ? "guilty" : "innocent";
  const isAlone = occupants.length === 1 && !(death === "crash" && hasHistory);
  return isAlone ? "guilty" : "suspect";
}

/** The ending of a job whose thread is gone, or else the verdict under which it runs again. */
export function sentence(
  job: Attempt,
  occupant: Occupant,
  scene: Scene,
  cause: string,
): Ending | Exclude<Verdict, "guilty"> {
  const verdict = judge(occupant, scene);
  if (verdict === "guilty") {
    const { abort } = occupant;
    const diedOfAbort = abort?.isSeen || abort?.cause.kind === "cancel" || scene.death !== "crash";
    return abort && isJobsOwn(abort.cause) && diedOfAbort
      ? endingByAbort(job, abort.cause)
      : failure(job, new Error(`The job's thread ${cause}`));
  }
  if (scene.death === "shutdown") return cutShort(job, "The node shut down before the job ended");
  if (occupant.mayStartAgain) return verdict;
  return cutShort(job, `The job's thread ${cause}, perhaps because of another job`);
}
