import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

/** The reading side of workload/recorder.js, which describes the format. */
export interface Ledger {
  /** The variables that make a worker's handlers write here. */
  env: Record<string, string>;
  /** The ids of the processes that have loaded the tasks. */
  readyProcesses(): number[];
  /** How many jobs have started, from file sizes alone. It lags by up to FLUSH_INTERVAL_MS. */
  countStarts(): number;
  read(): ThreadRecord[];
  readSpans(): Span[];
}

export interface ThreadRecord {
  processId: number;
  /** By `process.hrtime`, which all processes of a machine share. */
  firstStart: bigint;
  jobNumbers: Uint32Array;
}

/** One run of a handler, in the milliseconds of `nowMs`. */
export interface Span {
  jobNumber: number;
  start: number;
  end: number;
}

export const FLUSH_INTERVAL_MS = 50;
const HEADER_BYTES = BigUint64Array.BYTES_PER_ELEMENT;

export async function withLedger<T>(use: (ledger: Ledger) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(path.resolve(tmpdir(), "howdah-bench-"));
  const files = (extension: string): string[] =>
    readdirSync(folder)
      .filter((name) => name.endsWith(extension))
      .map((name) => path.join(folder, name));
  try {
    return await use({
      env: { BENCH_LEDGER: folder, BENCH_LEDGER_FLUSH_MS: String(FLUSH_INTERVAL_MS) },
      readyProcesses: () => [...new Set(files(".ready").map(processIdOf))],
      countStarts: () => files(".starts").reduce((sum, file) => sum + countEntries(file), 0),
      read: () => files(".starts").map(readRecord),
      readSpans: () => files(".spans").flatMap(readSpans),
    });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * Throws unless the records hold each number from 0 to `total` - 1 once, and nothing else. A run
 * that was stopped early passes how many jobs had left the queue: at least so many must have run.
 */
export function assertEachRanOnce(records: ThreadRecord[], total: number, finished = total): void {
  const seen = new Uint8Array(total);
  let ran = 0;
  let extra = 0;
  for (const { jobNumbers } of records) {
    for (const jobNumber of jobNumbers) {
      if (seen[jobNumber] === 0) {
        seen[jobNumber] = 1;
        ran++;
      } else extra++;
    }
  }
  const missing = Math.max(0, finished - ran);
  if (missing > 0 || extra > 0) {
    throw new Error(`jobs did not run exactly once (never ran: ${missing}, extra runs: ${extra})`);
  }
}

function processIdOf(file: string): number {
  return parseInt(path.basename(file));
}

function countEntries(file: string): number {
  return Math.max(0, statSync(file).size - HEADER_BYTES) / Uint32Array.BYTES_PER_ELEMENT;
}

function readRecord(file: string): ThreadRecord {
  const { buffer } = new Uint8Array(readFileSync(file));
  const [firstStart = 0n] = new BigUint64Array(buffer, 0, 1);
  const jobNumbers = new Uint32Array(buffer, HEADER_BYTES);
  return { processId: processIdOf(file), firstStart, jobNumbers };
}

function readSpans(file: string): Span[] {
  const values = new Float64Array(new Uint8Array(readFileSync(file)).buffer);
  return Array.from({ length: values.length / 3 }, (_, index) => {
    const [jobNumber = NaN, start = NaN, end = NaN] = values.subarray(3 * index, 3 * index + 3);
    return { jobNumber, start, end };
  });
}
