import { readPayloadText } from "../db/job-record.ts";
import { MAX_PAYLOAD_BYTES } from "../db/job.ts";
import { messageOf } from "../support/errors.ts";
import { abortError } from "./abort.ts";
import { makeHelpers } from "./active-job.ts";
import type { ActiveJob } from "./active-job.ts";
import { cutShort, DONE, failure } from "./outcome.ts";
import type { Ending } from "./outcome.ts";
import type { Handler, HandlerServices } from "./types.ts";

/**
 * Runs one job to its ending, in a thread and inline alike. It never throws, and returns a promise
 * only if the handler returned something.
 */
export function runJob(
  job: ActiveJob,
  handler: Handler,
  services: HandlerServices,
): Ending | Promise<Ending> {
  try {
    const payload = readPayload(job);
    const result = handler(payload, makeHelpers(job, payload, services));
    return result === undefined ? DONE : awaitResult(job, result, services);
  } catch (thrown) {
    return failure(job.head, thrown);
  }
}

function readPayload(job: ActiveJob): unknown {
  const text = readPayloadText(job.record);
  if (text === "") throw new Error(`The payload is over the limit of ${MAX_PAYLOAD_BYTES} bytes`);
  return JSON.parse(text);
}

async function awaitResult(
  job: ActiveJob,
  pending: unknown,
  services: HandlerServices,
): Promise<Ending> {
  let ending: Ending;
  try {
    const result = await pending;
    ending = Array.isArray(result) ? await awaitBatch(job, result, services) : DONE;
  } catch (thrown) {
    ending = failure(job.head, thrown);
  }
  return allowForAbort(job, ending);
}

/** Of an array payload, only the entries whose promises reject are tried again. */
async function awaitBatch(
  job: ActiveJob,
  results: unknown[],
  services: HandlerServices,
): Promise<Ending> {
  // Awaited even if it is no batch, so that no rejection in it goes unhandled.
  const settled = await Promise.allSettled(results);
  // Read again, as the handler may have changed its copy.
  const entries = readPayload(job);
  if (!Array.isArray(entries)) return DONE;
  if (entries.length !== settled.length) {
    services.logger.warn(
      `The task "${job.context.taskIdentifier}" returned ${settled.length} results for a batch of ` +
        `${entries.length} entries. They cannot be matched up, so the job counts as done.`,
    );
    return DONE;
  }

  const batchErrors = settled.flatMap((entry): unknown[] =>
    entry.status === "rejected" ? [entry.reason] : [],
  );
  if (batchErrors.length === 0) return DONE;
  const remaining = entries.filter((_, index) => settled[index]?.status === "rejected");
  const error = new Error(`Batch failures:\n${batchErrors.map(messageOf).join("\n")}`);
  return { ...failure(job.head, error, JSON.stringify(remaining)), batchErrors };
}

function allowForAbort({ abortCause, head }: ActiveJob, ending: Ending): Ending {
  if (abortCause === undefined) return ending;
  const { outcome } = ending;
  const remaining = "payload" in outcome ? outcome.payload : undefined;
  // Even if the handler returned: it may have given up quietly on seeing the signal.
  if (abortCause.kind === "timeout") return failure(head, abortError(abortCause), remaining);
  return outcome.kind === "done" ? ending : cutShort(head, abortCause.message, remaining);
}
