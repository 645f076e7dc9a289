import { checkNewPayload, newJob } from "../client/new-job.ts";
import type { NewJob } from "../db/add.ts";
import { DEFAULT_MAX_ATTEMPTS } from "../db/job.ts";
import type { Job } from "../db/job.ts";
import { HowdahError } from "../support/errors.ts";
import { Logger } from "../support/logger.ts";
import type { LogLevel } from "../support/logger.ts";
import { definitionOf } from "../tasks/definition.ts";
import { rejectionOn } from "../tasks/helpers.ts";
import { MAX_PROGRESS_BYTES, toJson } from "../tasks/json.ts";
import type { JobHelpers, TaskSpec } from "../tasks/types.ts";
import type { Steps } from "../workflows/types.ts";
import type { AddedJob } from "./added-jobs.ts";
import { immediateSteps } from "./steps.ts";
import type { StepStandIns } from "./steps.ts";

/** Helpers of your own, and fields of `helpers.job`. */
export type StandIns = Partial<Omit<JobHelpers, "job">> & StepStandIns & { job?: Partial<Job> };

export interface HandlerRun<Result> {
  result: Result;
  addedJobs: AddedJob[];
  /** Each value that it gave to `helpers.progress`. */
  progress: unknown[];
  logs: { level: LogLevel; message: string }[];
}

type Recording = Omit<HandlerRun<unknown>, "result">;

/** Runs one handler without a database. It rejects with whatever the handler throws. */
export async function runHandler<Payload, Result>(
  task: (payload: Payload, helpers: JobHelpers) => Result,
  payload: NoInfer<Payload>,
  standIns: StandIns = {},
): Promise<HandlerRun<Awaited<Result>>> {
  const recording: Recording = { addedJobs: [], progress: [], logs: [] };
  const own = newJob(definitionOf(task) ? task : task.name || "task", payload, {}, false);
  const job = { ...rowOf(own, 1), attempts: 1, ...standIns.job };
  const helpers = { ...recordingHelpers(recording, own, standIns), ...standIns, job };
  if (definitionOf(task)?.policy.workflow)
    Object.assign(helpers, { step: stepsFor(helpers, standIns, recording) });
  const result = await task(job.payload as Payload, helpers);
  // A batch job's handler returns a promise for each entry.
  const settled = Array.isArray(result) ? await Promise.all(result) : result;
  return { ...recording, result: settled as Awaited<Result> };
}

function stepsFor({ withPgClient }: JobHelpers, standIns: StandIns, recording: Recording): Steps {
  return immediateSteps({
    steps: standIns.steps,
    withPgClient,
    async runChild(task, payload) {
      const run = await runHandler(task, payload as never, {
        ...standIns,
        job: undefined,
        steps: undefined,
      });
      recording.addedJobs.push(...run.addedJobs);
      recording.logs.push(...run.logs);
      return run.result;
    },
  });
}

function recordingHelpers(
  { addedJobs, progress, logs }: Recording,
  own: NewJob,
  { abortSignal = new AbortController().signal, withPgClient }: StandIns,
): Omit<JobHelpers, "job"> {
  const withClient = withPgClient ?? needsDatabase;
  const addJob = async (task: unknown, payload: unknown, spec: TaskSpec = {}): Promise<Job> => {
    const job = newJob(task, payload, spec, false);
    await checkNewPayload(task, job);
    const row = rowOf(job, addedJobs.length + 2);
    const { priority, key, flags, max_attempts: maxAttempts, run_at: runAt } = row;
    const { identifier, queueName } = job;
    const fields = { queueName, priority, maxAttempts, key, runAt, flags };
    addedJobs.push({ task: identifier, payload: row.payload, ...fields });
    return row;
  };
  return {
    logger: new Logger(() => (level, message) => void logs.push({ level, message })),
    addJob,
    async addJobs(specs) {
      const rows: Job[] = [];
      for (const spec of specs) rows.push(await addJob(spec.identifier, spec.payload, spec));
      return rows;
    },
    progress(value) {
      progress.push(JSON.parse(toJson(value, "The progress", MAX_PROGRESS_BYTES)));
      return Promise.resolve();
    },
    context: {},
    getQueueName: () => own.queueName,
    abortSignal,
    abortPromise: rejectionOn(abortSignal),
    withPgClient: withClient,
    query: (text, values) => withClient((client) => client.query(text, values)),
    completeInTransaction: (work) => withClient(work),
  };
}

function needsDatabase(): Promise<never> {
  return Promise.reject(
    new HowdahError("The handler used the database: give runHandler a stand-in for withPgClient."),
  );
}

function rowOf(job: NewJob, id: number): Job {
  const now = new Date();
  return {
    id: String(id),
    task_identifier: job.identifier,
    task_id: 1,
    job_queue_id: job.queueName === null ? null : 1,
    payload: JSON.parse(job.payload),
    priority: job.priority ?? 0,
    run_at: job.runAt === null ? now : new Date(job.runAt),
    attempts: 0,
    max_attempts: job.maxAttempts ?? DEFAULT_MAX_ATTEMPTS,
    last_error: null,
    created_at: now,
    updated_at: now,
    key: job.jobKey,
    revision: 0,
    locked_at: null,
    locked_by: null,
    flags: job.flags && Object.fromEntries(job.flags.map((flag) => [flag, true])),
    is_available: true,
  };
}
