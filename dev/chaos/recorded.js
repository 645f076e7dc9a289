import { openSync, writeSync } from "node:fs";
import path from "node:path";
import { threadId } from "node:worker_threads";

const { CHAOS_RECORD_FOLDER, CHAOS_PROCESS } = process.env;
const file = openSync(path.join(CHAOS_RECORD_FOLDER, `${CHAOS_PROCESS}@${threadId}`), "a");

/** Unbuffered, so that SIGKILL loses nothing. runs.ts reads these lines. */
function note(event, key, attempt) {
  writeSync(file, `${event} ${key} ${attempt} ${Number(process.hrtime.bigint()) / 1e6}\n`);
}

/** Wraps a handler so that each run leaves a record which owes nothing to the queue under test. */
export function recorded(handler) {
  return async (payload, { job }) => {
    note("start", payload.key, job.attempts);
    try {
      const pending = handler(payload, job);
      if (pending) await pending;
    } catch (error) {
      note("failed", payload.key, job.attempts);
      throw error;
    }
    note("done", payload.key, job.attempts);
  };
}
