import { setTimeout as sleep } from "node:timers/promises";

import { parseFields } from "../config/fields.ts";
import { duration } from "../config/values.ts";
import type { Duration } from "../config/values.ts";
import type { Queryable } from "../db/database.ts";
import { readFailures } from "../db/failures.ts";
import { findJob } from "../db/job-info.ts";
import type { JobInfo } from "../db/job-info.ts";
import { describeSteps } from "../db/workflows.ts";
import { backoffDelay } from "../support/backoff.ts";
import { monotonicNow } from "../support/clock.ts";
import { HowdahError } from "../support/errors.ts";
import { WORKFLOW_FLAG } from "../workflows/steps.ts";
import { withHindrances } from "./hindrances.ts";
import { checkJobId } from "./ids.ts";

export interface WaitOptions {
  /** There is none by default. */
  timeout?: Duration;
  signal?: AbortSignal;
}

/** The job that was waited for failed for good, or was cancelled. */
export class JobFailedError extends Error {
  override readonly name: string = "JobFailedError";
  readonly job: JobInfo;

  constructor(job: JobInfo) {
    const why =
      job.state === "cancelled" ? "was cancelled" : `failed: ${job.lastError ?? "it was replaced"}`;
    super(`Job ${job.id} (${job.task}) ${why}`);
    // Not enumerable, so that logging the error does not log the payload.
    this.job = job;
    Object.defineProperty(this, "job", { enumerable: false });
  }
}

const POLLING = { firstMs: 20, maxMs: 500 };

/** With `isExact`, for a reader: see `parseExactly`. */
export async function getJob(db: Queryable, id: string, isExact = false): Promise<JobInfo | null> {
  const found = await findJob(db, checkJobId(id), isExact);
  if (found === undefined) return null;
  const failures = found.lastError === null ? [] : await readFailures(db, id);
  const [explained] = await withHindrances(db, [found]);
  const job = { ...found, ...explained, failures };
  if (!job.flags?.[WORKFLOW_FLAG]) return job;
  const steps = await describeSteps(db, id);
  const waitingFor = job.state === "waiting" ? steps.flatMap((step) => step.waitingFor ?? []) : [];
  return { ...job, steps, waitingFor };
}

/** A job that has left no trace has succeeded, as far as anyone can tell, and has no result. */
export async function waitForJob(
  db: Queryable,
  id: string,
  options: WaitOptions = {},
): Promise<unknown> {
  const shape = { timeout: duration(0), signal: (signal: unknown) => signal as AbortSignal };
  const { timeout = Infinity, signal } = parseFields(options, shape, "waitForJob");
  const deadline = monotonicNow() + timeout;
  for (let polls = 1; ; polls++) {
    signal?.throwIfAborted();
    const job = (await findJob(db, checkJobId(id))) ?? null;
    if (job === null || job.state === "completed") return job?.result ?? undefined;
    if (["failed", "dead", "cancelled"].includes(job.state)) throw new JobFailedError(job);
    const leftMs = deadline - monotonicNow();
    if (leftMs <= 0) throw new HowdahError(`Job ${id} is still ${job.state} after ${timeout} ms.`);
    await sleep(Math.min(leftMs, backoffDelay(polls, POLLING)), undefined, { signal });
  }
}
