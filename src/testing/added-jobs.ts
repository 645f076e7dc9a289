import { AssertionError } from "node:assert";
import { inspect, isDeepStrictEqual } from "node:util";

import type { JobInfo } from "../db/job-info.ts";
import { taskNameOf } from "../tasks/definition.ts";
import type { TaskRef } from "../tasks/types.ts";

export type AddedJob = Pick<
  JobInfo,
  "task" | "payload" | "queueName" | "priority" | "maxAttempts" | "key" | "runAt" | "flags"
>;

/** Only what is given is compared, also inside the payload's objects. */
export type ExpectedJob = Partial<Omit<AddedJob, "task">>;

const MAX_SHOWN = 10;

/** Returns the first job that matches, or throws an AssertionError that shows what there was. */
export function assertJobAdded<Job extends AddedJob>(
  jobs: readonly Job[],
  task: TaskRef,
  expected: ExpectedJob = {},
): Job {
  const wanted = { ...expected, task: taskNameOf(task) };
  const found = jobs.find((job) => contains(job, wanted));
  if (found) return found;
  const ofTask = jobs.filter((job) => job.task === wanted.task);
  throw failed(`No job matches ${show(wanted)}`, ofTask.length > 0 ? ofTask : jobs);
}

export function assertNoJobAdded(
  jobs: readonly AddedJob[],
  task: TaskRef,
  expected: ExpectedJob = {},
): void {
  const unwanted = { ...expected, task: taskNameOf(task) };
  const found = jobs.filter((job) => contains(job, unwanted));
  if (found.length > 0) throw failed(`No job should match ${show(unwanted)}`, found);
}

function contains(actual: unknown, expected: unknown): boolean {
  if (!isPlainObject(actual) || !isPlainObject(expected))
    return isDeepStrictEqual(actual, expected);
  return Object.entries(expected).every(([key, value]) => contains(actual[key], value));
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

function failed(complaint: string, jobs: readonly AddedJob[]): AssertionError {
  const shown = jobs.length === 0 ? "There are none." : `Found: ${show(jobs)}`;
  return new AssertionError({ message: `${complaint}. ${shown}` });
}

function show(value: unknown): string {
  return inspect(value, { depth: 6, maxArrayLength: MAX_SHOWN });
}
