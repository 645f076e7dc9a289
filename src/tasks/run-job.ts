import { readPayloadText } from "../db/job-record.ts";
import { MAX_PAYLOAD_BYTES } from "../db/job.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { endingByAbort, isJobsOwn } from "./abort.ts";
import type { ActiveJob } from "./active-job.ts";
import { makeHelpers } from "./helpers.ts";
import { DONE, failure } from "./outcome.ts";
import type { Ending } from "./outcome.ts";

/**
 * Runs one job to its ending, in a thread and inline alike. It never throws, and returns a promise
 * only if the handler returned something.
 */
export function runJob(job: ActiveJob): Ending | Promise<Ending> {
  try {
    const { handler } = job.task;
    const payload = readPayload(job);
    const result = handler(payload, makeHelpers(job, payload));
    if (result === undefined && !job.head.isChild) return DONE;
    return awaitResult(job, result, job.services.logger);
  } catch (thrown) {
    return failure(job, thrown);
  }
}

function readPayload(job: ActiveJob): unknown {
  const text = readPayloadText(job.record);
  if (text === "") throw new Error(`The payload is over the limit of ${MAX_PAYLOAD_BYTES} bytes`);
  return JSON.parse(text);
}

async function awaitResult(job: ActiveJob, pending: unknown, logger: Logger): Promise<Ending> {
  let ending: Ending;
  try {
    const result = await pending;
    ending = Array.isArray(result)
      ? await awaitBatch(job, result, logger)
      : success(job, result, logger);
  } catch (thrown) {
    ending = failure(job, thrown);
  }
  return allowForAbort(job, ending);
}

function success(job: ActiveJob, value: unknown, logger: Logger): Ending {
  const result = job.resultText(value, logger);
  if (job.head.isChild || job.task.isWorkflow)
    return { outcome: { kind: "done", result, isInWorkflow: true } };
  return result === undefined ? DONE : { outcome: { kind: "done", result } };
}

/** Of an array payload, only the entries whose promises reject are tried again. */
async function awaitBatch(job: ActiveJob, results: unknown[], logger: Logger): Promise<Ending> {
  // Awaited even if it is no batch, so that no rejection in it goes unhandled.
  const settled = await Promise.allSettled(results);
  const batchErrors = settled.flatMap((entry): unknown[] =>
    entry.status === "rejected" ? [entry.reason] : [],
  );
  // Read again, as the handler may have changed its copy.
  const entries = batchErrors.length > 0 ? readPayload(job) : undefined;
  if (Array.isArray(entries) && entries.length === settled.length) {
    const remaining = entries.filter((_, index) => settled[index]?.status === "rejected");
    const error = new Error(`Batch failures:\n${batchErrors.map(messageOf).join("\n")}`);
    return { ...failure(job, error, JSON.stringify(remaining)), batchErrors };
  }
  if (Array.isArray(entries)) {
    logger.warn(
      `The task "${job.context.taskIdentifier}" returned ${settled.length} results for a batch of ` +
        `${entries.length} entries. They cannot be matched up, so the job counts as done.`,
    );
  }
  const values = settled.map((entry) => (entry.status === "fulfilled" ? entry.value : null));
  return success(job, values, logger);
}

function allowForAbort(job: ActiveJob, ending: Ending): Ending {
  const { abortCause } = job;
  if (abortCause === undefined) return ending;
  const { outcome } = ending;
  const remaining = "payload" in outcome ? outcome.payload : undefined;
  // After a timeout or a cancel, a handler that returns may have given up quietly.
  const hasEndedWell = outcome.kind === "done" || outcome.kind === "snoozed";
  return hasEndedWell && !isJobsOwn(abortCause)
    ? ending
    : endingByAbort(job, abortCause, remaining);
}
