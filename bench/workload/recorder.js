// The handlers' own record of which jobs ran, which ../ledger.ts reads. Each thread appends to a
// file of its own: the time of its first job as a 64-bit integer, then a 32-bit number for each job.
// It writes as it goes, because a thread that is terminated gets no chance to do so at exit.
import { openSync, writeSync } from "node:fs";
import path from "node:path";
import { threadId } from "node:worker_threads";

const FLUSH_INTERVAL_MS = Number(process.env.BENCH_LEDGER_FLUSH_MS);

let file;
let pending = [];
let flushAt = 0;
let timer;

export function recordStart(jobNumber) {
  file ??= openFile();
  pending.push(jobNumber);
  // A run of jobs can keep timers from firing, so a busy thread watches the clock itself.
  if (performance.now() >= flushAt) flush();
  else timer ??= setTimeout(flush, FLUSH_INTERVAL_MS);
}

function openFile() {
  const startedAt = process.hrtime.bigint();
  const opened = openSync(path.join(process.env.BENCH_LEDGER, `${process.pid}-${threadId}`), "a");
  writeSync(opened, BigUint64Array.of(startedAt));
  return opened;
}

function flush() {
  writeSync(file, new Uint32Array(pending));
  pending = [];
  flushAt = performance.now() + FLUSH_INTERVAL_MS;
  clearTimeout(timer);
  timer = undefined;
}
