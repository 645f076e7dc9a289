import { EventEmitter } from "node:events";

import type { Notification, PoolClient } from "pg";

import type { CronEvent } from "../cron/events.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import type { Ack } from "../db/listen.ts";
import type { Heartbeat } from "../db/nodes.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import type { Ending } from "../tasks/outcome.ts";
import type { JobReport } from "../worker-thread/protocol.ts";
import type { Executor, Exit } from "./executors/executor.ts";
import type { HeldJob } from "./held-job.ts";
import type { Signal } from "./signals.ts";

export interface CronTick {
  readonly task: string;
  readonly identifier: string;
  readonly tick: Date;
}

interface EventArguments {
  // Between the node's own parts.
  /** The database may have jobs that the last lease did not see. */
  workAvailable: [];
  /** The same, said by a notification that every node hears. */
  jobsAnnounced: [payload: string];
  /** A capped job has succeeded. More may end before the next `progress`. */
  capFreed: [];
  ackHeard: [ack: Ack];
  /** A lease has taken all that it could find. */
  caughtUp: [];
  /** A cleanup deleted a task's row, and its jobs now arrive under a new id. */
  tasksRenumbered: [];
  /** Jobs have started, ended or been written, or a lease has come back. */
  progress: [];
  jobReport: [report: JobReport];
  executorsChanged: [];
  executorExited: [executor: Executor, exit: Exit];
  /** Some task or queue was paused. */
  paused: [];
  migrationAnnounced: [];
  heartbeatWanted: [];
  heartbeatSending: [];
  heartbeat: [reply: Heartbeat];
  heartbeatMissed: [];
  /** The database reports that peers declared this node dead. */
  fenced: [];

  // For logs, metrics, plugins and graphile-worker's events.
  /** Only while `areJobsWatched`, as it costs a message for each job. */
  jobStarted: [job: HeldJob];
  /** For every job that starts, but up to a tick late. */
  jobBegan: [job: HeldJob];
  /** A job that had started has ended. */
  jobEnded: [job: HeldJob, ending: Ending, wallMs: number];
  /** Its outcome is in the database. */
  jobSettled: [job: HeldJob, ending: Ending];
  leaseStarted: [];
  leaseEnded: [jobCount: number];
  leaseFailed: [error: unknown];
  listenConnecting: [failures: number];
  listenConnected: [client: PoolClient];
  listenFailed: [error: unknown];
  listenClosed: [client: PoolClient];
  notified: [message: Notification, client: PoolClient];
  sweepStarted: [];
  sweepEnded: [nextInMs: number, error?: unknown];
  jobsRecovered: [count: number];
  jobsAdded: [task: string, count: number];
  cronDue: [tick: CronTick];
  /** This node added the tick's job. */
  cronTicked: [tick: CronTick];
  cron: [event: CronEvent];
  crontabLoaded: [items: readonly ParsedCronItem[]];
  started: [tasks: string[]];
  jobsLeased: [jobs: readonly HeldJob[]];
  databaseOperation: [name: string, ms: number, hasFailed: boolean];
  threadLost: [cause: string];
  tasksLoaded: [names: readonly string[]];
  signalled: [signal: Signal, isRepeat: boolean];
  stopping: [isHurried: boolean];
  /** A shutdown has given running jobs their abort signal. */
  aborting: [];
  failed: [error: unknown];
}

export type NodeEventName = keyof EventArguments;

/** What happens in a node. A part calls those after it on a job's way, and tells the others here. */
export class NodeEvents {
  readonly #emitter = new EventEmitter().setMaxListeners(0);
  readonly #logger: Logger;
  readonly #watchers: (() => boolean)[] = [];

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  get areJobsWatched(): boolean {
    return this.#watchers.some((isWatching) => isWatching());
  }

  watchJobs(isWatching: () => boolean): void {
    this.#watchers.push(isWatching);
  }

  /** Resolves at the first progress after which the condition holds. */
  until(isMet: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const check = (): void => {
        if (!isMet()) return;
        this.#emitter.off("progress", check);
        resolve();
      };
      this.#emitter.on("progress", check);
      check();
    });
  }

  /** No listener can disturb the node. */
  on<Name extends NodeEventName>(
    name: Name,
    listener: (...args: EventArguments[Name]) => void,
  ): void {
    this.#emitter.on(name, (...args: EventArguments[Name]) => {
      try {
        listener(...args);
      } catch (error) {
        this.#logger.error(`An event listener threw an error: ${messageOf(error)}`, { error });
      }
    });
  }

  emit<Name extends NodeEventName>(name: Name, ...args: EventArguments[Name]): void {
    this.#emitter.emit(name, ...args);
  }
}
