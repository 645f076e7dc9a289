// What crosses between the coordinator and a thread. Inline, the same values are passed directly.

import type { MessagePort } from "node:worker_threads";

import type { PoolConfig } from "pg";

import type { ClientSettings } from "../client/services.ts";
import type { LogLevel, LogMeta, LogScope } from "../support/logger.ts";
import type { StreamName } from "../support/outlet.ts";
import type { AbortCause } from "../tasks/abort.ts";
import type { TaskFile } from "../tasks/discover.ts";
import type { Leftover } from "../tasks/leftovers.ts";
import type { Ending } from "../tasks/outcome.ts";
import type { TaskInfo } from "../tasks/policy.ts";
import type { TaskSettings } from "../tasks/loaded-tasks.ts";
import type { Terminal } from "./shared-process.ts";

export const MAX_BATCH_JOBS = 5_000;

/** Names one run of one job within a node. Batch ids begin at 1, so no ticket is 0. */
export function ticketOf(batchId: number, index: number): number {
  return batchId * MAX_BATCH_JOBS + index;
}

export function batchIdOf(ticket: number): number {
  return Math.floor(ticket / MAX_BATCH_JOBS);
}

/** The jobs of one lease. Several executors may get the same offer, and each job goes to one. */
export interface Offer {
  readonly type: "offer";
  readonly batchId: number;
  readonly size: number;
  /** The indexes of the jobs that this executor may claim, if not all. */
  readonly only?: readonly number[];
  /** Job records in UTF-8, end to end. */
  readonly records: SharedArrayBuffer;
  readonly claims: SharedArrayBuffer;
  readonly taskNames: Readonly<Record<number, string>>;
  readonly nodeId: string;
  readonly lockedAt: number;
  /** Someone is listening: report every start and ending, not only failures. */
  readonly isWatched: boolean;
}

export type JobOrder =
  | Offer
  /** Asks for a sign of life, and for another look at the slots. */
  | { readonly type: "ping" }
  | {
      readonly type: "abort";
      readonly ticket: number;
      readonly cause: AbortCause;
      readonly graceMs: number;
    };

/** A job whose claim shows it finished, and that has no "ended" report, is done. */
export type JobReport =
  | { readonly type: "started"; readonly ticket: number }
  | { readonly type: "ended"; readonly ticket: number; readonly ending: Ending }
  /** Claims have changed, and the executor has no offered job left. */
  | { readonly type: "drained" };

/** The thread holds code that nobody can stop, or met an error that no running job answers for. */
export interface TaintReport {
  readonly type: "tainted";
  /** Completes the sentence "A thread …". */
  readonly cause: string;
}

/** Something that would outlive the thread has been opened, or without `leftover` closed. */
export interface LeftoverReport {
  readonly type: "leftover";
  readonly id: number;
  readonly leftover?: Leftover;
}

interface LogReport {
  readonly type: "log";
  readonly level: LogLevel;
  readonly message: string;
  readonly meta: LogMeta | undefined;
  readonly scope: LogScope;
}

/** What a thread wrote to its standard output or error. */
interface OutputReport {
  readonly type: "output";
  readonly stream: StreamName;
  readonly data: string | Uint8Array;
}

/** A thread may have as many database connections as it holds permits. */
export interface PermitReport {
  readonly type: "permit-wanted" | "permit-returned";
  readonly wasRefused?: true;
}

export type PermitOrder =
  /** `idleAllowance` is how many idle connections the thread may keep. */
  | { readonly type: "permit-granted"; readonly idleAllowance: number }
  | { readonly type: "permit-recalled" };

export interface AddReport {
  readonly type: "added";
  readonly task: string;
  readonly count: number;
}

/** For the main thread's listeners. */
export interface RejectionReport {
  readonly type: "rejection";
  readonly reason: unknown;
}

export type LineReport = LogReport | OutputReport;
export type Report =
  JobReport | TaintReport | LeftoverReport | AddReport | PermitReport | RejectionReport;
export type Order = JobOrder | PermitOrder;

/** A module whose default export loads the tasks, given this argument and a logger. */
export interface TaskSource {
  readonly url: string;
  readonly argument: unknown;
}

export interface ThreadSetup {
  readonly port: MessagePort;
  readonly linePort: MessagePort;
  readonly executorId: number;
  readonly slots: Int32Array;
  readonly status: SharedArrayBuffer;
  readonly logCredit: SharedArrayBuffer;
  readonly sharedProcess: Int32Array;
  readonly terminals: Partial<Record<StreamName, Terminal>>;
  readonly tasks: readonly TaskFile[] | TaskSource;
  readonly settings: ClientSettings & TaskSettings;
  readonly reportsAdds: boolean;
  readonly poolConfig: PoolConfig;
}

export type SetupResult = { readonly tasks: TaskInfo[] } | { readonly error: string };
