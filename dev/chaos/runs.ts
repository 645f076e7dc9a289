import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";

import type { Run } from "./evidence.ts";

/** Reads what recorded.js wrote: a file for each thread of each process. */
export function readRuns(folder: string): Run[] {
  return readdirSync(folder)
    .flatMap((name) => parseRuns(name, readFileSync(path.join(folder, name), "utf8")))
    .sort((a, b) => a.start - b.start);
}

export function parseRuns(fileName: string, text: string): Run[] {
  const [process = "", thread] = fileName.split("@");
  const runs: Run[] = [];
  // A node that comes back from the dead may lease a job again while its old run is still going.
  const open = new Map<string, Run>();
  // What follows the last newline is nothing, or a line that SIGKILL cut short.
  for (const line of text.split("\n").slice(0, -1)) {
    const [event, key = "", attempt = "", time] = line.split(" ");
    const runId = `${key} ${attempt}`;
    const run = open.get(runId);
    if (event === "start") {
      const started = {
        key: Number(key),
        attempt: Number(attempt),
        process,
        thread: Number(thread),
        start: Number(time),
      };
      runs.push(started);
      open.set(runId, started);
    } else if (run && (event === "done" || event === "failed")) {
      run.end = Number(time);
      run.outcome = event;
    } else {
      throw new Error(`the record ${fileName} has a line that makes no sense: ${line}`);
    }
  }
  return runs;
}
