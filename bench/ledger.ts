import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

/** The reading side of workload/recorder.js, which describes the format. */
export interface Ledger {
  /** The variables that make a worker's handlers write here. */
  env: Record<string, string>;
  /** How many jobs have started, from file sizes alone. It lags by up to FLUSH_INTERVAL_MS. */
  countStarts(): number;
  read(): ThreadRecord[];
}

export interface ThreadRecord {
  /** By `process.hrtime`, which all processes of a machine share. */
  firstStart: bigint;
  jobNumbers: Uint32Array;
}

export const FLUSH_INTERVAL_MS = 50;
const HEADER_BYTES = BigUint64Array.BYTES_PER_ELEMENT;

export async function withLedger<T>(use: (ledger: Ledger) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(path.resolve(tmpdir(), "howdah-bench-"));
  const files = (): string[] => readdirSync(folder).map((name) => path.join(folder, name));
  try {
    return await use({
      env: { BENCH_LEDGER: folder, BENCH_LEDGER_FLUSH_MS: String(FLUSH_INTERVAL_MS) },
      countStarts: () => files().reduce((sum, file) => sum + countEntries(file), 0),
      read: () => files().map(readRecord),
    });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Throws unless the records hold each number from 0 to `total` - 1 once, and nothing else. */
export function assertEachRanOnce(records: ThreadRecord[], total: number): void {
  const seen = new Uint8Array(total);
  let extra = 0;
  for (const { jobNumbers } of records) {
    for (const jobNumber of jobNumbers) {
      if (seen[jobNumber] === 0) seen[jobNumber] = 1;
      else extra++;
    }
  }
  const missing = seen.filter((mark) => mark === 0).length;
  if (missing > 0 || extra > 0) {
    throw new Error(`jobs did not run exactly once (never ran: ${missing}, extra runs: ${extra})`);
  }
}

function countEntries(file: string): number {
  return Math.max(0, statSync(file).size - HEADER_BYTES) / Uint32Array.BYTES_PER_ELEMENT;
}

function readRecord(file: string): ThreadRecord {
  const { buffer } = new Uint8Array(readFileSync(file));
  const [firstStart = 0n] = new BigUint64Array(buffer, 0, 1);
  return { firstStart, jobNumbers: new Uint32Array(buffer, HEADER_BYTES) };
}
