import { insertJob, insertJobs } from "../db/add.ts";
import type { JobKeyMode, NewJob } from "../db/add.ts";
import type { Queryable } from "../db/database.ts";
import type { TransactionClient } from "../db/foreign-clients.ts";
import type { DbJob, Job } from "../db/job.ts";
import { HowdahError } from "../support/errors.ts";
import type { TaskSpec } from "../tasks/types.ts";
import type { Tracing } from "../tracing/tracing.ts";
import { AddBatcher } from "./add-batcher.ts";
import { checkNewPayload, newJob } from "./new-job.ts";

/** Only on the row that an add returns: see sql/add/add_job_with.sql. */
const DUPLICATE_FLAG = "howdah.duplicate";

export interface ProducerParts {
  readonly db: Queryable;
  /** Lets several producers share their statements. */
  readonly batcher?: AddBatcher;
  /** The same schema, in a transaction of the caller's. */
  readonly on: (client: TransactionClient) => Queryable;
  readonly useNodeTime: boolean;
  readonly onAdded: ((task: string, count: number) => void) | undefined;
  readonly tracing: Tracing | undefined;
}

export interface UntypedSpec extends TaskSpec {
  readonly identifier: unknown;
  readonly payload: unknown;
}

/** Adds jobs. A task is a name, or what `defineTask` returned. */
export class Producer {
  readonly #parts: ProducerParts;
  readonly #batcher: AddBatcher;

  constructor(parts: ProducerParts) {
    this.#parts = parts;
    this.#batcher = parts.batcher ?? new AddBatcher(parts.db);
  }

  async addJob(task: unknown, payload: unknown, spec: TaskSpec = {}): Promise<Job> {
    const { useNodeTime, onAdded, tracing } = this.#parts;
    const job = newJob(task, payload, spec, useNodeTime);
    const checked = checkNewPayload(task, job);
    if (checked) await checked;

    const insert = (one: NewJob): Promise<DbJob> =>
      this.#insertOne(one, spec.jobKeyMode || "replace", spec.client);
    const added = asJob(await (tracing ? tracing.sendOne(job, insert) : insert(job)), job);
    if (!added.is_duplicate) onAdded?.(job.identifier, 1);
    return added;
  }

  async addJobs(
    specs: readonly UntypedSpec[],
    preserveRunAt = false,
    client?: TransactionClient,
  ): Promise<Job[]> {
    const { db, on, useNodeTime, onAdded, tracing } = this.#parts;
    const jobs: NewJob[] = [];
    for (const spec of specs) {
      if (spec.jobKeyMode || spec.client) {
        throw new HowdahError(
          "addJobs takes jobKeyMode and client as arguments, not for each job.",
        );
      }
      if (spec.identifier === undefined)
        throw new HowdahError('Each job of addJobs needs "identifier": its task.');
      const job = newJob(spec.identifier, spec.payload, spec, useNodeTime);
      const checked = checkNewPayload(spec.identifier, job);
      if (checked) await checked;
      jobs.push(job);
    }
    if (jobs.length === 0) return [];

    const insert = (all: readonly NewJob[]): Promise<DbJob[]> =>
      insertJobs(client ? on(client) : db, all, preserveRunAt);
    const rows = await (tracing ? tracing.send(jobs, insert) : insert(jobs));
    const added = jobs.map((job, index) => asJob(rows[index] as DbJob, job));
    const counts = new Map<string, number>();
    for (const { task_identifier: task, is_duplicate: isDuplicate } of onAdded ? added : [])
      if (!isDuplicate) counts.set(task, (counts.get(task) ?? 0) + 1);
    for (const [task, count] of counts) onAdded?.(task, count);
    return added;
  }

  #insertOne(job: NewJob, mode: JobKeyMode, client: TransactionClient | undefined): Promise<DbJob> {
    const { db, on } = this.#parts;
    if (client) return insertJob(on(client), job, mode);
    const mayShare = job.jobKey === null && job.policy === null && mode === "replace";
    return mayShare ? this.#batcher.add(job, db) : insertJob(db, job, mode);
  }
}

function asJob(row: DbJob, { identifier }: NewJob): Job {
  const job: Job = Object.assign(row, { task_identifier: identifier });
  if (row.flags?.[DUPLICATE_FLAG]) job.is_duplicate = true;
  return job;
}
