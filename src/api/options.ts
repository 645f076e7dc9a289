import type { Pool } from "pg";

import type { OptionKey } from "../config/options.ts";
import type { Duration } from "../config/values.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import type { LoggerLike } from "../support/logger.ts";
import type { Plugin } from "../tasks/plugins.ts";
import type { TaskList } from "../tasks/types.ts";
import type { WorkerEvents } from "../graphile/event-types.ts";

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
  events?: WorkerEvents;
  preset?: GraphileConfig.Preset;
  /** Jobs with any of these flags are passed over. A function is asked before each lease. */
  forbiddenFlags?: null | string[] | ForbiddenFlagsFn;
  /** Make OpenTelemetry spans, through the application's SDK. */
  tracing?: boolean;
  /** As `tracing`, but each job begins a trace of its own, linked to its add. */
  traceLinks?: boolean;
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

export interface AdminOptions {
  /** The bearer token for the admin API and the dashboard. Without one, neither exists. */
  adminToken?: string;
  adminReadOnlyToken?: string;
}

export interface WorkerPoolOptions extends WorkerSharedOptions, AdminOptions {
  /** How many jobs run at once, over all threads. */
  concurrency?: number;
  noHandleSignals?: boolean;
  /** `HOST:PORT` on which to serve /healthz, /readyz and /metrics. */
  http?: string;
  /** Move jobs that failed for good to `howdah_dead_letters`. */
  deadLetter?: boolean;
  /** Delete jobs that failed for good. */
  discardFailed?: boolean;
  /** Keep finished jobs and their results for this long. */
  keepCompleted?: Duration;
  /** The path of a module that makes `helpers.context`, once in each thread. */
  setup?: string;
  /** `helpers.context`, for handlers that run inline. */
  context?: Howdah.Context;
  /** Plugins, or the paths of their modules. In threads, interceptors need a path. */
  plugins?: (Plugin | string)[];
  /** The URL of a Redis in which to keep rate limits. */
  redis?: string;
}

export interface RunOnceOptions extends Omit<WorkerPoolOptions, "concurrency"> {
  /** The worker's id in events. */
  workerId?: string;
  concurrency?: 1;
}

export interface RunnerOptions extends WorkerPoolOptions {
  /** Closures, which run inline. */
  taskList?: TaskList;
  taskDirectory?: string;
  /** Worker threads for the tasks of `taskDirectory`. The default, 0, runs them inline. */
  threads?: number;
  /** The heap limit of each thread: megabytes, or a size such as `512MB`. */
  threadMemory?: number | string;
  /** The task files to load as modules, in order of preference. */
  fileExtensions?: string[];
  /** Whether executable files are tasks. */
  executableTasks?: boolean;
  /** Reload the task folder and the crontab file when they change. */
  watch?: boolean;
  /** The text of a crontab. */
  crontab?: string;
  crontabFile?: string;
  parsedCronItems?: ParsedCronItem[];
}

/* eslint-disable @typescript-eslint/no-namespace -- the names that config files already use */
declare global {
  namespace GraphileConfig {
    interface WorkerOptions {
      connectionString?: string;
      schema?: string;
      maxPoolSize?: number;
      pollInterval?: number;
      concurrentJobs?: number;
      preparedStatements?: boolean;
      taskDirectory?: string;
      crontabFile?: string;
      fileExtensions?: string[];
      gracefulShutdownAbortTimeout?: number;
      useNodeTime?: boolean;
      minResetLockedInterval?: number;
      maxResetLockedInterval?: number;
      logger?: LoggerLike;
      events?: WorkerEvents;
      /** Needless, like the three delays: Howdah always batches, and sizes batches by itself. */
      localQueue?: {
        size: number;
        ttl?: number;
        refetchDelay?: { durationMs: number; threshold?: number; maxAbortThreshold?: number };
      };
      completeJobBatchDelay?: number;
      failJobBatchDelay?: number;
      getQueueNameBatchDelay?: number;
    }

    interface Preset {
      worker?: WorkerOptions;
      howdah?: Pick<RunnerOptions, OptionKey>;
    }
  }
}
