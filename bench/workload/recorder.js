// The handlers' own record of which jobs ran, which ../ledger.ts reads. Each thread appends to
// files of its own, named by process and thread:
//   .ready   empty; the thread has loaded the tasks
//   .starts  the time of its first job as a 64-bit integer, then a 32-bit number for each job
//   .spans   three doubles for each job that is timed: its number, its start and its end
// It writes as it goes, because a thread that is terminated gets no chance to do so at exit.
import { closeSync, openSync, writeSync } from "node:fs";
import path from "node:path";
import { threadId } from "node:worker_threads";

const FLUSH_INTERVAL_MS = Number(process.env.BENCH_LEDGER_FLUSH_MS);

let startsFile;
let spansFile;
let starts = [];
let spans = [];
let flushAt = 0;
let timer;

if (process.env.BENCH_LEDGER) closeSync(open("ready"));

export function nowMs() {
  return Number(process.hrtime.bigint()) / 1e6;
}

export function recordStart(jobNumber) {
  startsFile ??= openStarts();
  starts.push(jobNumber);
  flushSoon();
}

export function recordSpan(jobNumber, startedAt) {
  spans.push(jobNumber, startedAt, nowMs());
  flushSoon();
}

export function flush() {
  if (starts.length > 0) writeSync(startsFile, new Uint32Array(starts));
  if (spans.length > 0) writeSync((spansFile ??= open("spans")), new Float64Array(spans));
  starts = [];
  spans = [];
  flushAt = performance.now() + FLUSH_INTERVAL_MS;
  clearTimeout(timer);
  timer = undefined;
}

function flushSoon() {
  // A run of jobs can keep timers from firing, so a busy thread watches the clock itself.
  if (performance.now() >= flushAt) flush();
  else timer ??= setTimeout(flush, FLUSH_INTERVAL_MS);
}

function openStarts() {
  const startedAt = process.hrtime.bigint();
  const opened = open("starts");
  writeSync(opened, BigUint64Array.of(startedAt));
  return opened;
}

function open(kind) {
  return openSync(path.join(process.env.BENCH_LEDGER, `${process.pid}-${threadId}.${kind}`), "a");
}
