// What crosses between the coordinator and a thread. Inline, the same values are passed directly.

import type { MessagePort } from "node:worker_threads";

import type { PoolConfig } from "pg";

import type { ClientSettings } from "../client/services.ts";
import type { LogLevel, LogMeta, LogScope } from "../support/logger.ts";
import type { AbortCause } from "../tasks/abort.ts";
import type { TaskFile } from "../tasks/discover.ts";
import type { Ending } from "../tasks/outcome.ts";
import type { TaskInfo } from "../tasks/policy.ts";
import type { WorkshopSettings } from "../tasks/workshop.ts";

/** Jobs that run one after another in one slot. */
export interface Chunk {
  readonly cell: number;
  /** Job records, joined. */
  readonly records: string;
  readonly taskNames: Readonly<Record<number, string>>;
  readonly nodeId: string;
  readonly lockedAt: number;
  /** After this time on the monotonic clock, the chunk must not start. */
  readonly startBy: number;
  /** Someone is listening: report every start and ending, not only failures. */
  readonly isWatched: boolean;
}

export interface AbortOrder {
  readonly type: "abort";
  readonly cell: number;
  readonly index: number;
  readonly cause: AbortCause;
}

/** A job that the board shows finished, and that has no "ended" report, is done. */
export type JobReport =
  | { readonly type: "started"; readonly cell: number; readonly index: number }
  | { readonly type: "ended"; readonly cell: number; readonly index: number; ending: Ending }
  | { readonly type: "abort-seen"; readonly cell: number };

export interface LogReport {
  readonly type: "log";
  readonly level: LogLevel;
  readonly message: string;
  readonly meta: LogMeta | undefined;
  readonly scope: LogScope;
}

/** A thread may have as many database connections as it holds permits. */
export interface PermitReport {
  readonly type: "permit-wanted" | "permit-returned";
}

export interface PermitOrder {
  readonly type: "permit-granted" | "permit-recalled";
}

export interface AddReport {
  readonly type: "added";
  readonly task: string;
  readonly count: number;
}

export type Report = JobReport | LogReport | AddReport | PermitReport;
export type Order = AbortOrder | PermitOrder;

export interface ThreadSetup {
  readonly port: MessagePort;
  readonly boardCells: number;
  readonly boardBuffer: SharedArrayBuffer;
  readonly taskFiles: readonly TaskFile[];
  readonly settings: ClientSettings & WorkshopSettings;
  readonly reportsAdds: boolean;
  readonly poolConfig: PoolConfig;
  /** How many idle connections the thread may keep. */
  readonly idleAllowance: number;
}

export type SetupResult = { readonly tasks: TaskInfo[] } | { readonly error: string };
