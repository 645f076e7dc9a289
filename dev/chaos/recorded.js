import { openSync, writeSync } from "node:fs";
import path from "node:path";
import { threadId } from "node:worker_threads";

const { CHAOS_RECORD_FOLDER, CHAOS_PROCESS } = process.env;
const file = openSync(path.join(CHAOS_RECORD_FOLDER, `${CHAOS_PROCESS}@${threadId}`), "a");

/** Only its message tells a handler why its signal fired. */
const CAUSES = { timeout: /timed out/, cancel: /was cancelled/, fenced: /given up for dead/ };

// A job may start again, with the same attempt, while its old run is still going on this thread.
let lastRunId = 0;

/** Unbuffered, so that SIGKILL loses nothing. runs.ts reads these lines. */
function note(event, runId, details = "") {
  writeSync(file, `${event} ${runId} ${Number(process.hrtime.bigint()) / 1e6} ${details}\n`);
}

function causeOf(reason) {
  return Object.keys(CAUSES).find((cause) => CAUSES[cause].test(reason?.message)) ?? "other";
}

/** Wraps a handler so that each run leaves a record which owes nothing to the queue under test. */
export function recorded(handler) {
  return async (payload, helpers) => {
    const runId = ++lastRunId;
    note("start", runId, `${payload.key} ${helpers.job.attempts}`);
    try {
      const pending = handler(payload, helpers);
      if (pending) await watchingSignal(pending, helpers.abortSignal, runId);
    } catch (error) {
      note("failed", runId);
      throw error;
    }
    note("done", runId);
  };
}

async function watchingSignal(pending, signal, runId) {
  const noteAbort = () => note("abort", runId, causeOf(signal.reason));
  signal.addEventListener("abort", noteAbort);
  try {
    await pending;
  } finally {
    // The jobs of a stock node share one signal.
    signal.removeEventListener("abort", noteAbort);
  }
}
