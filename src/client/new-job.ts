import { boolean, date, integer } from "../config/values.ts";
import type { Parser } from "../config/values.ts";
import type { NewJob } from "../db/add.ts";
import { MAX_PAYLOAD_BYTES } from "../db/job.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { didYouMean } from "../support/nearest-name.ts";
import { flagFor, parseCurve } from "../tasks/backoff.ts";
import { checkPayload, definitionOf, taskNameOf } from "../tasks/definition.ts";
import { toJson } from "../tasks/json.ts";
import { priority } from "../tasks/priority.ts";
import type { TaskSpec } from "../tasks/types.ts";

const attempts = integer(1, 32_767);

const OPTIONS = [
  "queueName",
  "runAt",
  "priority",
  "maxAttempts",
  "jobKey",
  "jobKeyMode",
  "flags",
  "backoff",
  "notify",
  "client",
] satisfies (keyof TaskSpec)[];
/** The options, the rest of an item of `addJobs`, and the unknown names that have had their warning. */
const seenNames = new Set<string>([...OPTIONS, "identifier", "payload"]);
const MAX_SEEN_NAMES = 100;

/** Checks all that can be checked without the database, but for the payload's shape. */
export function newJob(
  task: unknown,
  payload: unknown,
  spec: TaskSpec,
  useNodeTime: boolean,
): NewJob {
  const identifier = taskNameOf(task);
  for (const name in spec) if (!seenNames.has(name)) warnOfUnknown(name);
  const policy = definitionOf(task)?.policy ?? {};
  const { backoff } = spec;
  const flags = spec.flags || null;
  const ownCurve = field("backoff", backoff, parseCurve);
  // Keys are derived in SQL, so that a job gets the same one however it is added.
  const derivesKey = policy.unique ?? policy.jobKeyPath ?? policy.debounce ?? policy.uniqueWithinMs;
  return {
    identifier: shortText("task name", identifier, 128) ?? "",
    payload: toJson(payload ?? {}, `The payload for "${identifier}"`, MAX_PAYLOAD_BYTES),
    queueName: shortText("queueName", spec.queueName || policy.queueName, 128),
    runAt:
      field("runAt", spec.runAt || (useNodeTime ? new Date() : null), date)?.toISOString() ?? null,
    maxAttempts: field("maxAttempts", spec.maxAttempts || policy.maxAttempts, attempts),
    jobKey: shortText("jobKey", spec.jobKey, 512),
    priority: field(
      "priority",
      spec.priority || (spec.priority === 0 ? 0 : policy.priority),
      priority,
    ),
    flags: ownCurve ? [...(flags ?? []), flagFor(ownCurve)] : flags,
    policy: derivesKey ? JSON.stringify(policy) : null,
    notify: field("notify", spec.notify, boolean) ?? true,
  };
}

/** Validates the payload as the handler will get it: after its trip through JSON. */
export function checkNewPayload(task: unknown, job: NewJob): Promise<unknown> | undefined {
  const definition = definitionOf(task);
  const checked = definition?.input && checkPayload(definition, JSON.parse(job.payload));
  return checked instanceof Promise ? checked : undefined;
}

/** Not an error, since a program that adds its jobs on graphile-worker must still add them. */
function warnOfUnknown(name: string): void {
  if (seenNames.size >= MAX_SEEN_NAMES) return;
  seenNames.add(name);
  const hint = didYouMean(name, OPTIONS) || ` The options are ${OPTIONS.join(", ")}.`;
  process.emitWarning(`A job has no option ${JSON.stringify(name)}, so it was ignored.${hint}`);
}

function field<T>(name: string, value: unknown, parse: Parser<T>): T | null {
  try {
    return value === undefined || value === null ? null : parse(value);
  } catch (error) {
    throw error instanceof HowdahError
      ? error
      : new HowdahError(`A job's ${name} ${messageOf(error)}.`);
  }
}

function shortText(name: string, value: string | undefined, max: number): string | null {
  // PostgreSQL counts code points.
  if (typeof value === "string" && value.length > max && Array.from(value).length > max) {
    throw new HowdahError(`A job's ${name} may have at most ${max} characters.`);
  }
  return value || null;
}
