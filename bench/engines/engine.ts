import type { NodeProcess } from "../../dev/node-process.ts";
import type { ScratchDatabase } from "../../dev/scratch-database.ts";

/** A job queue, with one set of settings. */
export interface Engine {
  name: string;
  /** Its version, and every setting that is not its default. */
  description: string;
  /** Has the engine itself make an empty queue in `schema`, which does not exist yet. */
  install(database: ScratchDatabase, schema: string): Promise<Queue>;
}

export interface JobSpec {
  /** A file in workload/tasks. */
  task: string;
  payload: object;
}

/** All that a scenario may do with an engine. */
export interface Queue {
  add(jobs: JobSpec[]): Promise<void>;
  /** Brings storage to the same state before every run. */
  prepare(): Promise<void>;
  startWorker(env: Record<string, string>): NodeProcess;
  /** Whether every job's result had been written when the call began. It is cheap enough to poll. */
  isEmpty(): Promise<boolean>;
}
