// When a thread has to be ended, and which of its jobs pays when it has gone.

import { readRareFields } from "../../db/job-record.ts";
import { ABORT_GRACE_MS, endingByAbort, SHUTDOWN } from "../../tasks/abort.ts";
import { cutShort, failure, mayStartAgain } from "../../tasks/outcome.ts";
import type { Ending } from "../../tasks/outcome.ts";
import type { HeldJob } from "../held-job.ts";

/** Marks a job that has been forgiven a crash. sql/ sets it. */
const CRASH_FLAG = "howdah.crashed";

/** A thread that does not answer. */
export interface Blockage {
  readonly silentMs: number;
  /** The job that is blocking it. Undefined if the code belongs to none that is running. */
  readonly blocker: Pick<HeldJob, "abort"> | undefined;
  /** Nothing would be lost by ending it, something is overdue on it, or a finished job blocks it. */
  readonly isExpendable: boolean;
}

/** A job may block its thread for as long as it likes, until it is told to stop. */
export function mustEndThread(blockage: Blockage, patienceMs: number, now: number): boolean {
  const { silentMs, blocker, isExpendable } = blockage;
  if (blocker === undefined) return isExpendable && silentMs >= patienceMs;
  return Math.min(silentMs, now - (blocker.abort?.at ?? now)) >= ABORT_GRACE_MS;
}

export interface Death {
  /** Completes the sentence "The job's thread …". */
  readonly cause: string;
  readonly isShutdown: boolean;
  /** The ticket of the job whose code was running, or 0 if that is not known. */
  readonly culprit: number;
  /** False if the culprit may only have made the last allocation in a heap that another job filled. */
  readonly isCertain: boolean;
}

/**
 * How a job ends whose thread has died. Only the culprit pays. Where there is doubt, each suspect is
 * forgiven once and marked, as after the death of a whole node.
 */
export function blame(job: HeldJob, ticket: number, death: Death): Ending {
  const { cause, isShutdown, culprit, isCertain } = death;
  if (job.abort ?? isShutdown) return endingByAbort(job, job.abort?.cause ?? SHUTDOWN);

  const isSuspect = culprit === ticket || culprit === 0;
  const isMarked = CRASH_FLAG in (readRareFields(job.record).flags ?? {});
  if (isSuspect && (isMarked || (culprit === ticket && isCertain))) {
    return failure(job, new Error(`The job's thread ${cause}`));
  }
  if (isSuspect && mayStartAgain(job))
    return { outcome: { kind: "returned", isCrashSuspect: true } };
  return cutShort(job, `The job's thread ${cause}, perhaps because of another job`);
}
