import type { EventEmitter } from "node:events";

import type { Notification, PoolClient } from "pg";

import type { Signal } from "../coordinator/signals.ts";
import type { JobAndCronIdentifier, JobAndCronIdentifierWithDetails } from "../cron/types.ts";
import type { Job } from "../db/job.ts";
import type { PromiseOrDirect, TaskList } from "../tasks/types.ts";
import type { WorkerPluginContext } from "./plugin-types.ts";

/** One of a node's slots. */
export interface Worker {
  workerPool: WorkerPool;
  workerId: string;
  /** Looks for jobs now. Says whether the slot was free. */
  nudge: () => boolean;
  /** Stops the whole node, unless a `poolWorkerPrematureExit` middleware prevents it. */
  release: (force?: boolean) => void | Promise<void>;
  promise: Promise<void>;
  getActiveJob: () => Job | null;
}

/** A node. Awaiting it waits until it has stopped. */
export interface WorkerPool extends Pick<Promise<void>, "then" | "catch" | "finally"> {
  /** What the node writes to `locked_by`. */
  readonly id: string;
  nudge: (count: number) => void;
  /** @deprecated Use `gracefulShutdown`. */
  release: () => PromiseOrDirect<void>;
  gracefulShutdown: (message?: string) => PromiseOrDirect<void>;
  forcefulShutdown: (message: string) => PromiseOrDirect<{ forceFailedJobs: readonly Job[] }>;
  promise: Promise<void>;
  /** Fires when a shutdown aborts the running jobs. */
  abortSignal: AbortSignal;
  abortPromise: Promise<void>;
  /** The only worker, if there is only one. */
  readonly worker: Worker | null;
}

export interface Cron {
  release: () => Promise<void>;
  promise: Promise<void>;
}

interface OfPool {
  workerPool: WorkerPool;
}
interface OfShutdown extends OfPool {
  pool: WorkerPool;
}
interface OfWorker {
  worker: Worker;
}
interface OfJob extends OfWorker {
  job: Job;
}
interface OfFailure extends OfJob {
  error: unknown;
  batchJobErrors?: unknown[];
}
interface OfTimer {
  cron: Cron;
  currentTimestamp: number;
  expectedTimestamp: number;
}
interface OfTick {
  cron: Cron;
  timestamp: number;
  jobsAndIdentifiers: JobAndCronIdentifier[];
}

export interface EventFields {
  "pool:create": OfPool;
  "pool:listen:connecting": OfPool & { attempts: number };
  "pool:listen:success": OfPool & { client: PoolClient };
  "pool:listen:error": OfPool & { error: unknown };
  "pool:listen:notification": OfPool & { message: Notification; client: PoolClient };
  "pool:listen:release": OfPool & { client: PoolClient };
  "pool:fatalError": OfPool & { error: unknown; action: string };
  "pool:release": OfShutdown;
  "pool:gracefulShutdown": OfShutdown & { message: string };
  "pool:gracefulShutdown:error": OfShutdown & { error: unknown };
  "pool:gracefulShutdown:workerError": OfShutdown & { error: unknown; job: Job | null };
  "pool:gracefulShutdown:complete": OfShutdown;
  "pool:forcefulShutdown": OfShutdown & { message: string };
  "pool:forcefulShutdown:error": OfShutdown & { error: unknown };
  "pool:forcefulShutdown:complete": OfShutdown;
  "worker:create": OfWorker & { tasks: TaskList };
  "worker:release": OfWorker;
  "worker:stop": OfWorker & { error?: unknown };
  "worker:getJob:start": OfWorker;
  "worker:getJob:error": OfWorker & { error: unknown };
  "worker:getJob:empty": OfWorker;
  "worker:fatalError": OfWorker & { error: unknown; jobError: unknown };
  "job:start": OfJob;
  "job:success": OfJob;
  "job:error": OfFailure;
  "job:failed": OfFailure;
  "job:complete": OfJob & { error: unknown };
  "cron:starting": { cron: Cron; start: Date };
  "cron:started": { cron: Cron; start: Date };
  "cron:backfill": {
    cron: Cron;
    itemsToBackfill: JobAndCronIdentifierWithDetails[];
    timestamp: string;
  };
  "cron:prematureTimer": OfTimer;
  "cron:overdueTimer": OfTimer;
  "cron:schedule": OfTick;
  "cron:scheduled": OfTick;
  "resetLocked:started": OfPool;
  "resetLocked:success": OfPool & { delay: number | null };
  "resetLocked:failure": OfPool & { error: Error; delay: number | null };
  gracefulShutdown: { signal: Signal };
  forcefulShutdown: { signal: Signal };
  stop: object;
}

export type WorkerEventMap = {
  [Name in keyof EventFields]: EventFields[Name] & { ctx: WorkerPluginContext };
};

type Subscribe<Self> = <Name extends keyof WorkerEventMap>(
  name: Name,
  listener: (event: WorkerEventMap[Name]) => void,
) => Self;

export interface WorkerEvents extends EventEmitter {
  addListener: Subscribe<this>;
  on: Subscribe<this>;
  once: Subscribe<this>;
  removeListener: Subscribe<this>;
  off: Subscribe<this>;
  emit: <Name extends keyof WorkerEventMap>(name: Name, event: WorkerEventMap[Name]) => boolean;
}
