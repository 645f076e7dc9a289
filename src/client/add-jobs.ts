import type { ClientBase } from "pg";

import { insertJob, insertJobs } from "../db/add.ts";
import type { NewJob } from "../db/add.ts";
import type { Queryable } from "../db/database.ts";
import type { DbJob, Job } from "../db/job.ts";
import { HowdahError } from "../support/errors.ts";
import type { TaskSpec } from "../tasks/types.ts";
import { AddBatcher } from "./add-batcher.ts";
import { checkNewPayload, newJob } from "./new-job.ts";

export interface ProducerParts {
  readonly db: Queryable;
  /** Lets several producers share their statements. */
  readonly batcher?: AddBatcher;
  /** The same schema, on a connection of the caller's. */
  readonly on: (client: ClientBase) => Queryable;
  readonly useNodeTime: boolean;
  readonly onAdded: ((task: string, count: number) => void) | undefined;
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
    const { db, on, useNodeTime, onAdded } = this.#parts;
    const job = newJob(task, payload, spec, useNodeTime);
    const checked = checkNewPayload(task, job);
    if (checked) await checked;

    const { client } = spec;
    const jobKeyMode = spec.jobKeyMode || "replace";
    const mayShare =
      !client && job.jobKey === null && job.policy === null && jobKeyMode === "replace";
    const row = await (mayShare
      ? this.#batcher.add(job, db)
      : insertJob(client ? on(client) : db, job, jobKeyMode));
    onAdded?.(job.identifier, 1);
    return asJob(row, job);
  }

  async addJobs(
    specs: readonly UntypedSpec[],
    preserveRunAt = false,
    client?: ClientBase,
  ): Promise<Job[]> {
    const { db, on, useNodeTime, onAdded } = this.#parts;
    const jobs: NewJob[] = [];
    for (const spec of specs) {
      if (spec.jobKeyMode || spec.client) {
        throw new HowdahError(
          "addJobs takes jobKeyMode and client as arguments, not for each job.",
        );
      }
      const job = newJob(spec.identifier, spec.payload, spec, useNodeTime);
      const checked = checkNewPayload(spec.identifier, job);
      if (checked) await checked;
      jobs.push(job);
    }
    if (jobs.length === 0) return [];

    const rows = await insertJobs(client ? on(client) : db, jobs, preserveRunAt);
    const counts = new Map<string, number>();
    for (const { identifier } of onAdded ? jobs : [])
      counts.set(identifier, (counts.get(identifier) ?? 0) + 1);
    for (const [task, count] of counts) onAdded?.(task, count);
    return jobs.map((job, index) => asJob(rows[index] as DbJob, job));
  }
}

function asJob(row: DbJob, { identifier }: NewJob): Job {
  return Object.assign(row, { task_identifier: identifier });
}
