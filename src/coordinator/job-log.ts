import type { Logger } from "../support/logger.ts";
import type { Tracing } from "../tracing/tracing.ts";
import type { NodeEvents } from "./events.ts";

/** One line for each job that ran. Never its payload. */
export function logJobs(
  events: NodeEvents,
  logger: Logger,
  logsSuccess: boolean,
  tracing: Tracing | undefined,
): void {
  events.on("jobEnded", ({ head, task, record }, ending, wallMs) => {
    const { outcome, stack } = ending;
    const trace =
      ending.trace ??
      tracing?.recordLost({ head, record, context: { taskIdentifier: task.name } }, ending, wallMs);
    if (outcome.kind === "done" && !logsSuccess) return;
    const job = `job ${head.id} (${task.name})`;
    const durationMs = Math.round(wallMs * 100) / 100;
    const meta = { jobId: head.id, taskIdentifier: task.name, durationMs, ...trace };

    if (outcome.kind === "done") {
      logger.info(`Completed ${job}`, meta);
    } else if (outcome.kind === "returned") {
      logger.info(`Interrupted ${job}; it keeps its attempt`, meta);
    } else if (outcome.kind === "snoozed" || outcome.kind === "cancelled") {
      logger.info(`${outcome.kind === "snoozed" ? "Snoozed" : "Cancelled"} ${job}`, meta);
    } else {
      const attempt = `attempt ${head.attempts} of ${head.maxAttempts}`;
      // Not the error itself: its other fields often hold a request, a row or a payload.
      logger.error(`Failed ${job}, ${attempt}: ${outcome.error}`, { ...meta, stack });
    }
  });
}
