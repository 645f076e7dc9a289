import type { Pool } from "pg";

import type { Duration } from "../config/values.ts";
import type { LoggerLike } from "../support/logger.ts";
import type { TaskList } from "../tasks/types.ts";

export type ForbiddenFlagsFn = () => null | string[] | Promise<null | string[]>;

/** See docs/options.md for the defaults. */
export interface SharedOptions {
  connectionString?: string;
  /** The application's own pool, for handlers and for adding jobs. Howdah never ends it. */
  pgPool?: Pool;
  schema?: string;
  /** The most connections for handlers, over all threads. */
  maxPoolSize?: number;
  noPreparedStatements?: boolean;
  /** Only check the schema, and fail if it is not up to date. */
  noMigrate?: boolean;
  logger?: LoggerLike;
  /** Jobs with any of these flags are passed over. A function is asked before each lease. */
  forbiddenFlags?: null | string[] | ForbiddenFlagsFn;
  useNodeTime?: boolean;
  minResetLockedInterval?: number;
  maxResetLockedInterval?: number;
  /** How long into a shutdown running jobs get their abort signal, in milliseconds. */
  gracefulShutdownAbortTimeout?: number;
}

export type WorkerUtilsOptions = SharedOptions;

export interface WorkerSharedOptions extends SharedOptions {
  pollInterval?: number;
  /** The longest run of one job. */
  jobTimeout?: Duration;
  /** The silence after which this node counts as dead. */
  leaseTimeout?: Duration;
  shutdownTimeout?: Duration;
  /** A direct connection for LISTEN, behind a pooler. */
  listenConnection?: string;
}

export interface WorkerPoolOptions extends WorkerSharedOptions {
  /** How many jobs run at once, over all threads. */
  concurrency?: number;
  noHandleSignals?: boolean;
}

export interface RunnerOptions extends WorkerPoolOptions {
  /** Closures, which run inline. */
  taskList?: TaskList;
  taskDirectory?: string;
  /** Worker threads for the tasks of `taskDirectory`. The default, 0, runs them inline. */
  threads?: number;
  /** The heap limit of each thread: megabytes, or a size such as `512MB`. */
  threadMemory?: number | string;
}
