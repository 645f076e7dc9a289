import { MEGABYTE } from "./words.ts";

/** How long the doctor waits, and from what size or age it speaks up. docs/doctor.md lists them. */
export const THRESHOLDS = {
  connectMs: 5_000,
  statementMs: 3_000,
  lockMs: 500,
  notificationMs: 1_500,
  checkMs: 10_000,
  deadRows: 100_000,
  bloatBytes: 128 * MEGABYTE,
  snapshotSeconds: 300,
  /** For a snapshot whose time is not known. */
  snapshotTransactions: 100_000,
  unservedSeconds: 300,
};

export type Thresholds = Readonly<typeof THRESHOLDS>;
