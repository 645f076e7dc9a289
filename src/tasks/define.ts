import type { StandardSchemaV1 } from "@standard-schema/spec";

import { parseFields, required } from "../config/fields.ts";
import * as values from "../config/values.ts";
import type { Duration } from "../config/values.ts";
import { HowdahError } from "../support/errors.ts";
import { parseCurve } from "./backoff.ts";
import type { BackoffFunction, BackoffRule } from "./backoff.ts";
import { attachDefinition, checkPayload } from "./definition.ts";
import type { Cap, Debounce, RateLimit, TaskPolicy } from "./policy.ts";
import { priority } from "./priority.ts";
import type { PriorityName } from "./priority.ts";
import type { DefinedTask, JobHelpers, PromiseOrDirect } from "./types.ts";

export interface TaskOptions<Input, Payload, Result> {
  /** Any Standard Schema validator. It checks a payload when it is added, and again when it runs. */
  input?: StandardSchemaV1<Input, Payload>;
  run: (payload: Payload, helpers: JobHelpers) => PromiseOrDirect<Result>;

  // Defaults for whoever adds a job.
  maxAttempts?: number;
  priority?: number | PriorityName;
  queueName?: string;
  /** The job key is the task's name and this field of the payload, such as `user.id`. */
  jobKeyPath?: string;
  /**
   * With `true`, at most one job waits for each payload. With `within`, a repeat in that time adds nothing,
   * whatever has become of the first job. A repeat has the same job key, or without one the same payload.
   */
  unique?: boolean | { within: Duration };
  /** Each add of the same key, or else payload, moves the job to `wait` from now, but not past `max` after the first. */
  debounce?: { wait: Duration; max?: Duration };

  timeout?: Duration;
  backoff?: BackoffRule | BackoffFunction;
  deadLetter?: boolean;
  discardFailed?: boolean;
  /** How long the history keeps a finished job and its result; `false` for not at all. */
  keepCompleted?: Duration | false;

  /** The most jobs that run at once in the whole cluster; with `key`, for each value of that field. */
  concurrency?: number | { limit: number; key?: string };
  /** The most jobs that start in any window of `per`; with `key`, for each value of that field. */
  rateLimit?: { limit: number; per: Duration; key?: string };
  /** A field of the payload, such as `tenant.id`. Within a priority, its values take turns. */
  fairBy?: string;
}

const count = values.integer(1, 1_000_000_000);
const span = values.duration(1, 3_650 * 86_400_000);

/**
 * Declares a task with its payload type, defaults and limits. The result is still a handler, which
 * graphile-worker can load from the same file.
 */
export function defineTask<Input = unknown, Payload = Input, Result = void>(
  name: string,
  options: TaskOptions<Input, Payload, Result>,
): DefinedTask<unknown extends Input ? Payload : Input, Result> {
  if (typeof name !== "string" || name === "" || name.length > 128) {
    throw new HowdahError("defineTask needs a name of 1 to 128 characters first.");
  }
  const subject = `The task "${name}"`;
  const { input, run } = options;
  const policy = policyOf(options, subject);
  const backoff = typeof options.backoff === "function" ? options.backoff : undefined;
  const definition = { name, policy, input, backoff };

  // No await before `run` unless the validator needs one: a rate limit counts a start from the first.
  const handler = async (payload: unknown, helpers: JobHelpers): Promise<Result> => {
    const checked = checkPayload(definition, payload);
    return run(
      (checked instanceof Promise ? await checked : checked) as Payload,
      withProgress(helpers),
    );
  };
  return attachDefinition(handler, definition) as never;
}

/** A graphile-worker node has nowhere to put progress, which is no reason to fail the job. */
function withProgress(helpers: JobHelpers | Omit<JobHelpers, "progress">): JobHelpers {
  return "progress" in helpers ? helpers : { ...helpers, progress: () => Promise.resolve() };
}

function policyOf(options: object, subject: string): TaskPolicy {
  const given = parseFields(
    options,
    {
      input: standardSchema,
      run: callable,
      maxAttempts: values.integer(1, 32_767),
      priority,
      queueName: values.shortText,
      jobKeyPath: values.payloadPath,
      unique: (rule) => parseUnique(rule, `${subject}: unique`),
      debounce: (rule) => parseDebounce(rule, `${subject}: debounce`),
      timeout: values.duration(1),
      backoff: (rule) =>
        typeof rule === "function" ? undefined : parseCurve(rule, `${subject}: backoff`),
      deadLetter: values.boolean,
      discardFailed: values.boolean,
      keepCompleted: (time) => (time === false ? 0 : values.period(time)),
      concurrency: (cap) => parseCap(cap, `${subject}: concurrency`),
      rateLimit: (rate) => parseRateLimit(rate, `${subject}: rateLimit`),
      fairBy: values.payloadPath,
    },
    subject,
  );
  required(given.run, "run", subject);
  if (given.unique === true && given.jobKeyPath) {
    throw new HowdahError(
      `${subject} cannot have both unique and jobKeyPath: each sets the job key.`,
    );
  }
  if (typeof given.unique === "number" && given.debounce) {
    throw new HowdahError(
      `${subject} cannot have both debounce and unique.within: one moves a job on a repeat, and the other ignores it.`,
    );
  }
  if (given.deadLetter && given.discardFailed) {
    throw new HowdahError(`${subject} cannot have both deadLetter and discardFailed.`);
  }
  const policy: TaskPolicy = {
    maxAttempts: given.maxAttempts,
    priority: given.priority,
    queueName: given.queueName,
    jobKeyPath: given.jobKeyPath,
    unique: given.unique === true || undefined,
    uniqueWithinMs: typeof given.unique === "number" ? given.unique : undefined,
    debounce: given.debounce,
    timeoutMs: given.timeout,
    backoff: given.backoff,
    deadLetter: given.deadLetter,
    discardFailed: given.discardFailed,
    keepCompletedMs: given.keepCompleted,
    concurrency: given.concurrency,
    rateLimit: given.rateLimit,
    fairBy: given.fairBy,
  };
  return Object.fromEntries(Object.entries(policy).filter(([, value]) => value !== undefined));
}

/** A number is a window, in milliseconds. */
function parseUnique(given: unknown, subject: string): boolean | number {
  if (typeof given !== "object") return values.boolean(given);
  return required(parseFields(given, { within: span }, subject).within, "within", subject);
}

function parseDebounce(given: unknown, subject: string): Debounce {
  const { wait, max } = parseFields(given, { wait: span, max: span }, subject);
  const waitMs = required(wait, "wait", subject);
  if (max !== undefined && max < waitMs)
    throw new HowdahError(`${subject} needs a max of at least its wait.`);
  return { waitMs, maxMs: max };
}

function parseCap(given: unknown, subject: string): Cap {
  if (typeof given !== "object") return { limit: count(given) };
  const { limit, key } = parseFields(given, { limit: count, key: values.payloadPath }, subject);
  return { limit: required(limit, "limit", subject), path: key };
}

function parseRateLimit(given: unknown, subject: string): RateLimit {
  const shape = { limit: count, per: values.duration(10), key: values.payloadPath };
  const { limit, per, key } = parseFields(given, shape, subject);
  const perMs = Math.ceil(required(per, "per", subject));
  return { limit: required(limit, "limit", subject), perMs, path: key };
}

function callable(value: unknown): true {
  if (typeof value !== "function") throw new Error("must be a function");
  return true;
}

function standardSchema(value: unknown): true {
  if (typeof (value as Partial<StandardSchemaV1> | null)?.["~standard"]?.validate === "function")
    return true;
  throw new Error("must be a Standard Schema validator, such as one from Zod, Valibot or ArkType");
}
