import type { QueryResult, QueryResultRow } from "pg";

import type { JobKeyMode } from "../db/add.ts";
import type { WithPgClient } from "../db/clients.ts";
import type { Job } from "../db/job.ts";
import type { Logger } from "../support/logger.ts";

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- the name that users already extend
  namespace GraphileWorker {
    /** Extend this with `task_name: PayloadType` entries to have payloads checked. */
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface Tasks {}
  }
}

export type PromiseOrDirect<T> = Promise<T> | T;

/** Any string, while an editor still offers the declared names. */
// eslint-disable-next-line @typescript-eslint/no-redundant-type-constituents
export type TaskName = keyof GraphileWorker.Tasks | (string & {});

export type PayloadOf<Name> = Name extends keyof GraphileWorker.Tasks
  ? GraphileWorker.Tasks[Name]
  : unknown;

export interface TaskSpec {
  /** Jobs of one named queue run one at a time. */
  queueName?: string;
  runAt?: Date;
  /** Lower runs first. The default is 0. */
  priority?: number;
  /** The default is 25. */
  maxAttempts?: number;
  /** Lets a later add replace this job, and `remove_job` remove it. */
  jobKey?: string;
  jobKeyMode?: JobKeyMode;
  /** Nodes pass over jobs with a flag in their `forbiddenFlags`. */
  flags?: string[];
}

export interface AddJobsJobSpec<Name extends TaskName = string> extends Omit<
  TaskSpec,
  "jobKeyMode"
> {
  identifier: Name;
  payload: PayloadOf<Name>;
  jobKeyMode?: never;
}

export type AddJobFunction = <Name extends TaskName = string>(
  identifier: Name,
  payload: PayloadOf<Name>,
  spec?: TaskSpec,
) => Promise<Job>;

// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters -- callers may name it
export type AddJobsFunction = <Specs extends readonly AddJobsJobSpec[]>(
  jobSpecs: Specs,
  jobKeyPreserveRunAt?: boolean,
) => Promise<readonly Job[]>;

export interface Helpers {
  logger: Logger;
  withPgClient: WithPgClient;
  addJob: AddJobFunction;
  addJobs: AddJobsFunction;
}

export interface JobHelpers extends Helpers {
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

/** A handler for an array payload may return a promise for each entry. */
export type Task<Name extends TaskName = string & {}> = (
  payload: PayloadOf<Name>,
  helpers: JobHelpers,
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type
) => PromiseOrDirect<void | unknown[]>;

export type TaskList = {
  // eslint-disable-next-line @typescript-eslint/no-explicit-any -- admits handlers of any payload
  [Name in TaskName]?: Name extends keyof GraphileWorker.Tasks ? Task<Name> : Task<any>;
};

export type Handler = (payload: unknown, helpers: JobHelpers) => unknown;
export type Handlers = ReadonlyMap<string, Handler>;

/** What the handlers on one thread share. */
export interface HandlerServices extends Helpers {
  readonly query: JobHelpers["query"];
  readonly queueNameOf: (queueId: number) => Promise<string>;
}
