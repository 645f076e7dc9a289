import type { NodeProcess } from "../../dev/node-process.ts";
import type { ScratchDatabase } from "../../dev/scratch-database.ts";

/** A job queue, with one set of settings. */
export interface Engine<Q extends Queue = Queue> {
  name: string;
  /** Its version, and every setting that is not its default. */
  description: string;
  /** Has the engine itself make an empty queue, lends it, and removes it. */
  withQueue<T>(database: ScratchDatabase, use: (queue: Q) => Promise<T>): Promise<T>;
}

/** Jobs that are due in the order of their number, which is `n` in the payload. */
export interface Backlog {
  /** A file in workload/tasks. */
  task: string;
  count: number;
  payload?: object;
  /** The first job's number, if it is not 0. */
  first?: number;
  queues?: QueueLayout;
  /** How each job differs from a plain one. Only for engines on graphile-worker's tables. */
  shapeOf?: (n: number) => JobShape;
}

export interface JobShape {
  task?: string;
  payload?: object;
  /** The payload is filled to about this size with a list of records. */
  bytes?: number;
  priority?: number;
  maxAttempts?: number;
  key?: string;
  queue?: string;
  flags?: Record<string, true>;
  /** It is not due until tomorrow, or has used up its attempts. */
  state?: "future" | "failed";
}

/** Jobs go to `count` named queues in turn, `run` jobs at a time. */
export interface QueueLayout {
  count: number;
  run: number;
}

/** What a drain needs of an engine. */
export interface Queue {
  add(backlog: Backlog): Promise<void>;
  /** Brings storage to the same state before every run. */
  prepare(): Promise<void>;
  startWorker(env: Record<string, string>): NodeProcess;
  /** Whether every job's result had been written when the call began. It is cheap enough to poll. */
  isEmpty(): Promise<boolean>;
  /** How many jobs had no result written when the call began. */
  countUnfinished(): Promise<number>;
  /** How long ago the oldest of the first jobs was fetched, if the engine still holds any. */
  msSinceFetch?(): Promise<number | undefined>;
}

export const SCHEMA_PREFIX = "howdah_bench";
