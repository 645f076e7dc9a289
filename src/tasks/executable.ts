import { spawn } from "node:child_process";
import type { Readable } from "node:stream";
import { clearTimeout, setTimeout } from "node:timers";

import type { Job } from "../db/job.ts";
import { ignore } from "../support/deferred.ts";
import { activeJobOf } from "./helpers.ts";
import { signalGroup } from "./leftovers.ts";
import type { Handler } from "./types.ts";

/** Shorter than the time that a handler has to heed its abort signal. */
const KILL_AFTER_MS = 700;
const KEPT_OUTPUT_CHARACTERS = 8_000;

/** Runs a program for each job: the payload on its standard input, success by exit code 0. */
export function executableTask(path: string): Handler {
  return async (payload, helpers) => {
    const { job, logger, abortSignal } = helpers;
    abortSignal.throwIfAborted();
    // In a group of its own: Ctrl-C is for the node to handle, and an abort must reach its children.
    const detached = process.platform !== "win32";
    const child = spawn(path, [], { env: { ...process.env, ...variablesFor(job) }, detached });
    const { pid } = child;
    const disown =
      pid === undefined ? undefined : activeJobOf(helpers)?.resources.adoptProcessGroup(pid);
    const signalAll = (signal: NodeJS.Signals): void => {
      if (pid !== undefined) signalGroup(pid, signal);
    };
    const [stdout, stderr] = [tailOf(child.stdout), tailOf(child.stderr)];
    // A program need not read its input.
    child.stdin.on("error", ignore).end(JSON.stringify({ payload }));

    let killTimer: NodeJS.Timeout | undefined;
    const onAbort = (): void => {
      signalAll("SIGTERM");
      killTimer = setTimeout(signalAll, KILL_AFTER_MS, "SIGKILL");
    };
    abortSignal.addEventListener("abort", onAbort);
    try {
      const [code, signal] = await new Promise<[number | null, string | null]>((resolve, reject) =>
        child.on("error", reject).on("close", (...ending) => resolve(ending)),
      );
      if (signal !== null) throw new Error(`Process exited due to signal ${signal}`);
      if (code !== 0) throw new Error(`Process exited with code ${String(code)}`);
    } finally {
      abortSignal.removeEventListener("abort", onAbort);
      clearTimeout(killTimer);
      // Its children may have ignored SIGTERM.
      if (abortSignal.aborted) signalAll("SIGKILL");
      disown?.();
      if (stdout() !== "") logger.info(stdout());
      if (stderr() !== "") logger.error(stderr());
    }
  };
}

function variablesFor(job: Job): Record<string, string | undefined> {
  return {
    GRAPHILE_WORKER_PAYLOAD_FORMAT: "json",
    GRAPHILE_WORKER_TASK_IDENTIFIER: job.task_identifier,
    GRAPHILE_WORKER_JOB_ID: job.id,
    GRAPHILE_WORKER_JOB_KEY: job.key ?? undefined,
    GRAPHILE_WORKER_JOB_ATTEMPTS: String(job.attempts),
    GRAPHILE_WORKER_JOB_MAX_ATTEMPTS: String(job.max_attempts),
    GRAPHILE_WORKER_JOB_PRIORITY: String(job.priority),
    GRAPHILE_WORKER_JOB_RUN_AT: job.run_at.toJSON(),
  };
}

function tailOf(stream: Readable): () => string {
  let tail = "";
  stream.setEncoding("utf8").on("data", (text: string) => {
    tail = (tail + text).slice(-KEPT_OUTPUT_CHARACTERS);
  });
  return () => tail.trimEnd();
}
