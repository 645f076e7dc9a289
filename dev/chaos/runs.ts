import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";

import type { AbortCause, Run } from "./evidence.ts";

/** Reads what recorded.js wrote: a file for each thread of each process. */
export function readRuns(folder: string): Run[] {
  return readdirSync(folder)
    .flatMap((name) => parseRuns(name, readFileSync(path.join(folder, name), "utf8")))
    .sort((a, b) => a.start - b.start);
}

export function parseRuns(fileName: string, text: string): Run[] {
  const [process = "", thread] = fileName.split("@");
  const runs = new Map<string, Run>();
  // What follows the last newline is nothing, or a line that SIGKILL cut short.
  for (const line of text.split("\n").slice(0, -1)) {
    const [event, runId = "", time, ...details] = line.split(" ");
    const run = runs.get(runId);
    if (event === "start") {
      runs.set(runId, {
        key: Number(details[0]),
        attempt: Number(details[1]),
        process,
        thread: Number(thread),
        start: Number(time),
      });
    } else if (run && event === "abort") {
      run.abort = { cause: details[0] as AbortCause, at: Number(time) };
    } else if (run && (event === "done" || event === "failed")) {
      run.end = Number(time);
      run.outcome = event;
    } else {
      throw new Error(`the record ${fileName} has a line that makes no sense: ${line}`);
    }
  }
  return [...runs.values()];
}
