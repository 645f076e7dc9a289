import { insertJob, insertJobs } from "../db/add.ts";
import type { NewJob } from "../db/add.ts";
import type { Queryable } from "../db/database.ts";
import { MAX_PAYLOAD_BYTES } from "../db/job.ts";
import type { DbJob, Job } from "../db/job.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { AddJobsJobSpec, TaskSpec } from "../tasks/types.ts";
import type { AddBatcher } from "./add-batcher.ts";

export interface Producer {
  readonly db: Queryable;
  readonly batcher: AddBatcher;
  readonly useNodeTime: boolean;
  readonly onAdded: ((task: string, count: number) => void) | undefined;
}

// Each miss is a lost race with a lease, so this many in a row mean that something else is wrong.
const MAX_MISSES = 10;

export async function addJob(
  { db, batcher, useNodeTime, onAdded }: Producer,
  identifier: string,
  payload: unknown,
  spec: TaskSpec = {},
): Promise<Job> {
  const job = newJob(identifier, payload, spec, useNodeTime);
  const row = await (job.jobKey === null ? batcher.add(job) : insertUntilAdded(db, job, spec.jobKeyMode ?? "replace"));
  if (row === undefined) throw droppedError(job);
  onAdded?.(identifier, 1);
  return asJob(row, job);
}

export async function addJobs(
  { db, useNodeTime }: Producer,
  specs: readonly AddJobsJobSpec[],
  preserveRunAt = false,
): Promise<Job[]> {
  const jobs = specs.map((spec: TaskSpec & Pick<AddJobsJobSpec, "identifier" | "payload">) => {
    if (spec.jobKeyMode !== undefined) {
      throw new HowdahError("addJobs takes no jobKeyMode: use its second argument, or addJob.");
    }
    return newJob(spec.identifier, spec.payload, spec, useNodeTime);
  });
  if (jobs.length === 0) return [];

  const rows = await insertJobs(db, jobs, preserveRunAt);
  const mode = preserveRunAt ? "preserve_run_at" : "replace";
  const added: Job[] = [];
  for (const [index, job] of jobs.entries()) {
    const row = rows[index];
    added.push(row ? asJob(row, job) : await insertUntilAdded(db, job, mode));
  }
  return added;
}

async function insertUntilAdded(
  db: Queryable,
  job: NewJob,
  mode: NonNullable<TaskSpec["jobKeyMode"]>,
): Promise<Job> {
  for (let misses = 0; misses < MAX_MISSES; misses++) {
    const row = await insertJob(db, job, mode);
    if (row) return asJob(row, job);
  }
  throw droppedError(job);
}

function droppedError({ identifier }: NewJob): HowdahError {
  return new HowdahError(`No job was added for "${identifier}". Does a trigger drop it?`);
}

function asJob(row: DbJob, { identifier }: NewJob): Job {
  return Object.assign(row, { task_identifier: identifier });
}

function newJob(
  identifier: string,
  payload: unknown,
  spec: TaskSpec,
  useNodeTime: boolean,
): NewJob {
  if (typeof identifier !== "string") throw new HowdahError("A job needs the name of its task.");
  checkLength("task name", identifier, 128);
  checkLength("queueName", spec.queueName, 128);
  checkLength("jobKey", spec.jobKey, 512);
  return {
    identifier,
    payload: payloadText(identifier, payload),
    queueName: spec.queueName || null,
    runAt: timeText(spec.runAt ?? (useNodeTime ? new Date() : null)),
    maxAttempts: smallInteger("maxAttempts", spec.maxAttempts || null, 1),
    jobKey: spec.jobKey || null,
    priority: smallInteger("priority", spec.priority ?? null, -32_768),
    flags: spec.flags ?? null,
  };
}

function payloadText(identifier: string, payload: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(payload ?? {});
  } catch (error) {
    throw new HowdahError(`The payload for "${identifier}" is not JSON: ${messageOf(error)}`);
  }
  if (typeof text !== "string") {
    throw new HowdahError(
      `The payload for "${identifier}" is not JSON: it is a ${typeof payload}.`,
    );
  }
  if (text.length * 3 > MAX_PAYLOAD_BYTES && Buffer.byteLength(text) > MAX_PAYLOAD_BYTES) {
    throw new HowdahError(`The payload for "${identifier}" is over ${MAX_PAYLOAD_BYTES} bytes.`);
  }
  return text;
}

function checkLength(field: string, value: string | undefined, max: number): void {
  // PostgreSQL counts code points.
  if (typeof value === "string" && value.length > max && Array.from(value).length > max) {
    throw new HowdahError(`A job's ${field} may have at most ${max} characters.`);
  }
}

function smallInteger(field: string, value: number | null, min: number): number | null {
  const number = Number(value);
  if (value === null || (Number.isInteger(number) && number >= min && number <= 32_767))
    return value;
  throw new HowdahError(`A job's ${field} must be a whole number from ${min} to 32767.`);
}

function timeText(time: Date | null): string | null {
  if (time === null) return null;
  const date = new Date(time);
  if (Number.isNaN(date.getTime())) throw new HowdahError("A job's runAt must be a valid date.");
  return date.toISOString();
}
