import type { PoolClient, QueryResult, QueryResultRow } from "pg";

import type { JobKeyMode } from "../db/add.ts";
import type { ClientSource, WithPgClient } from "../db/clients.ts";
import type { Database } from "../db/database.ts";
import type { TransactionClient } from "../db/foreign-clients.ts";
import type { Completion } from "../db/held.ts";
import type { Job } from "../db/job.ts";
import type { Logger } from "../support/logger.ts";
import type { Tracing } from "../tracing/tracing.ts";
import type { BackoffRule } from "./backoff.ts";
import type { LeftoverWatcher } from "./leftovers.ts";
import type { PriorityName } from "./priority.ts";

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- the name that users already extend
  namespace GraphileWorker {
    /** Extend this with `task_name: PayloadType` entries to have payloads checked. */
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface Tasks {}
  }

  // eslint-disable-next-line @typescript-eslint/no-namespace
  namespace Howdah {
    /** Extend this with what your setup module returns, to type `helpers.context`. */
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface Context {}
  }
}

export type PromiseOrDirect<T> = Promise<T> | T;

/** Any string, while an editor still offers the declared names. */
// eslint-disable-next-line @typescript-eslint/no-redundant-type-constituents
export type TaskName = keyof GraphileWorker.Tasks | (string & {});

/** What `defineTask` returns: a handler that also stands for its task when a job is added. */
export interface DefinedTask<Input = unknown, Result = unknown> {
  (payload: Input, helpers: Omit<JobHelpers, keyof HowdahHelpers>): Promise<Result>;
  readonly taskName: string;
}

/** A task's name, or its definition. */
export type TaskRef = TaskName | DefinedTask<never>;

export type PayloadOf<Ref> =
  Ref extends DefinedTask<infer Input>
    ? Input
    : Ref extends keyof GraphileWorker.Tasks
      ? GraphileWorker.Tasks[Ref]
      : unknown;

export interface TaskSpec {
  /** Jobs of one named queue run one at a time. */
  queueName?: string;
  runAt?: Date;
  /** Lower runs first. The default is 0. */
  priority?: number | PriorityName;
  /** The default is 25. */
  maxAttempts?: number;
  /** Lets a later add replace this job, and `remove_job` remove it. */
  jobKey?: string;
  jobKeyMode?: JobKeyMode;
  /** Nodes pass over jobs with a flag in their `forbiddenFlags`. */
  flags?: string[];
  /** In place of the task's. */
  backoff?: BackoffRule;
  /** With `false` no node is told, so commits need not take turns, and the job waits for the next poll. */
  notify?: boolean;
  /** Adds the job in this transaction. */
  client?: TransactionClient;
}

export interface AddJobsJobSpec<Ref extends TaskRef = string> extends Omit<
  TaskSpec,
  "jobKeyMode" | "client"
> {
  identifier: Ref;
  payload: PayloadOf<Ref>;
  jobKeyMode?: never;
}

export type AddJobFunction = <Ref extends TaskRef = string>(
  identifier: Ref,
  payload: PayloadOf<Ref>,
  spec?: TaskSpec,
) => Promise<Job>;

export type AddJobsFunction = <Refs extends readonly TaskRef[]>(
  jobSpecs: { readonly [Index in keyof Refs]: AddJobsJobSpec<Refs[Index]> },
  jobKeyPreserveRunAt?: boolean,
  options?: Pick<TaskSpec, "client">,
) => Promise<readonly Job[]>;

export interface Helpers {
  logger: Logger;
  withPgClient: WithPgClient;
  addJob: AddJobFunction;
  addJobs: AddJobsFunction;
}

/** The helpers that a graphile-worker node does not have. */
export interface HowdahHelpers {
  /** What the setup module returned on this thread, or the option `context`. */
  context: Howdah.Context;
  /** Shows any JSON value, of up to 64 KiB, to `getJob`. It need not be awaited. */
  progress: (value: unknown) => Promise<void>;
  /**
   * Runs `work` in a transaction that also completes the job, so that its writes happen exactly once.
   * It rolls back, and rejects, if this node no longer holds the job.
   */
  completeInTransaction: <Result>(work: (client: PoolClient) => Promise<Result>) => Promise<Result>;
}

export interface JobHelpers extends Helpers, HowdahHelpers {
  job: Job;
  /** The name of the given queue, or of this job's. */
  getQueueName: (queueId?: number | null) => PromiseOrDirect<string | null>;
  query: <Row extends QueryResultRow>(
    text: string,
    values?: unknown[],
  ) => Promise<QueryResult<Row>>;
  /** Fires on a timeout, in a shutdown, and if the node loses its claim to the job. */
  abortSignal: AbortSignal;
  /** Rejects when `abortSignal` fires. */
  abortPromise: Promise<void>;
}

/** The history keeps what it returns. For an array payload, that may be a promise for each entry. */
export type Task<Name extends TaskName = string & {}> = (
  payload: PayloadOf<Name>,
  helpers: JobHelpers,
) => unknown;

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- admits handlers of any payload
type AnyTask = (payload: any, helpers: JobHelpers) => unknown;

export type TaskList = {
  [Name in TaskName]?: Name extends keyof GraphileWorker.Tasks ? Task<Name> : AnyTask;
};

export type Handler = (payload: unknown, helpers: JobHelpers) => unknown;
export type Handlers = ReadonlyMap<string, Handler>;

/** What the handlers on one thread share. */
export interface HandlerServices {
  readonly logger: Logger;
  readonly context: unknown;
  /** The application's connections. */
  readonly source: ClientSource;
  /** Helpers that borrow from the given source, which lends out those connections. */
  readonly helpersOn: (source: ClientSource) => DatabaseHelpers;
  /** Runs one pass of a workflow. The node has this, as only its own functions are sure to be installed. */
  readonly runPass: (job: object, body: (step: never) => unknown) => Promise<unknown>;
  readonly tracing: Tracing | undefined;
  /** Only in a thread. */
  readonly watchLeftover?: LeftoverWatcher;
}

export interface DatabaseHelpers extends Omit<Helpers, "logger"> {
  readonly db: Database;
  readonly saveProgress: (jobId: string, nodeId: string, progress: string) => Promise<void>;
  readonly completeWith: <Result>(
    nodeId: string,
    work: (client: PoolClient) => Promise<Result>,
    completionOf: (result: Result) => Completion,
  ) => Promise<Result>;
  readonly queueNameOf: (queueId: number) => PromiseOrDirect<string>;
}
