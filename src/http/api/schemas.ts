// The API's JSON Schemas. They check requests, and are what its OpenAPI description is made from.

import { FILTER_STATES } from "../../client/job-filter.ts";
import { JOB_STATES } from "../../db/job-info.ts";
import { Priority } from "../../tasks/priority.ts";

type Schema = Record<string, unknown>;

export function object(properties: Record<string, Schema>, required: string[] = []): Schema {
  return { type: "object", properties, required, additionalProperties: false };
}

/** A reply. Its description is not a filter: fields that it does not list are sent too. */
export function reply(description: string, properties: Record<string, Schema>): Schema {
  return { description, type: "object", properties, additionalProperties: true };
}

export const list = (items: Schema): Schema => ({ type: "array", items });
const orNull = (schema: Schema): Schema => ({ ...schema, nullable: true });

export const text: Schema = { type: "string" };
export const integer: Schema = { type: "integer" };
export const boolean: Schema = { type: "boolean" };
export const name: Schema = {
  type: "string",
  minLength: 1,
  maxLength: 128,
  pattern: "^[^\\u0000]*$",
};
export const jobId: Schema = { type: "string", pattern: "^\\d{1,19}$" };
export const next: Schema = orNull({ type: "string", description: "The cursor of the next page" });
const time: Schema = { type: "string", format: "date-time" };
const anyJson: Schema = { description: "Any JSON" };
const state: Schema = { type: "string", enum: JOB_STATES };

export const paging = {
  cursor: { type: "string", maxLength: 200 },
  limit: {
    type: "string",
    pattern: "^([1-9]\\d{0,2}|1000)$",
    description: "1 to 1000; 50 by default",
  },
};

export const error = reply("What is wrong", { error: text, field: text });

const priority: Schema = {
  oneOf: [
    { type: "integer", minimum: -32_768, maximum: 32_767 },
    { type: "string", enum: Object.keys(Priority) },
  ],
};
const phrase: Schema = { ...name, maxLength: 1_000 };

export const jobFilter = {
  state: { type: "string", enum: FILTER_STATES },
  task: name,
  queueName: name,
  key: phrase,
  error: { ...phrase, description: "Text in the last error, in any case" },
  errorGroup: { ...name, description: "From GET /errors" },
  payload: { ...phrase, description: "A field and its value, such as user.id=7" },
};
export const newPlace = { runAt: time, priority, toTask: name };
export const bulkRequest = {
  ...jobFilter,
  retrying: boolean,
  all: boolean,
  dryRun: boolean,
  cursor: paging.cursor,
};
export const bulkResult = reply(
  "How many. After 5 s it stops: send it again with next as the cursor",
  {
    count: integer,
    dryRun: boolean,
    start: orNull({ ...text, description: "A cursor that leaves out jobs newer than these" }),
    next,
  },
);
export const errorGroup = reply("Jobs with much the same error", {
  errorGroup: text,
  task: text,
  example: text,
  exampleId: jobId,
  retrying: integer,
  failed: integer,
  dead: integer,
});

export const longRun = reply("A job that has run for over five minutes", {
  id: jobId,
  task: text,
  startedAt: time,
  queueName: orNull(text),
  heldUp: integer,
});

export const newJob = object(
  {
    task: name,
    payload: anyJson,
    queueName: name,
    runAt: time,
    priority,
    maxAttempts: { type: "integer", minimum: 1, maximum: 32_767 },
    jobKey: { ...name, maxLength: 512 },
    jobKeyMode: { type: "string", enum: ["replace", "preserve_run_at", "unsafe_dedupe"] },
    flags: list(name),
    backoff: { description: "A preset's name, or { type, delay, factor, max, jitter }" },
  },
  ["task"],
);

const summaryFields = {
  id: jobId,
  task: text,
  state,
  retrying: boolean,
  hindrance: reply("Why a queued job has not started", { reason: text, message: text }),
  queueName: orNull(text),
  priority: integer,
  attempts: integer,
  maxAttempts: integer,
  key: orNull(text),
  flags: anyJson,
  lastError: orNull(text),
  lockedBy: orNull(text),
  createdAt: time,
  runAt: time,
  startedAt: orNull(time),
  finishedAt: orNull(time),
  durationMs: orNull({ type: "number" }),
};
export const job = reply("The job", {
  ...summaryFields,
  payload: anyJson,
  progress: anyJson,
  result: anyJson,
  failures: list(
    reply("A failed attempt", {
      attempt: integer,
      failedAt: time,
      durationMs: orNull({ type: "number" }),
      node: text,
      error: text,
      stack: orNull(text),
    }),
  ),
  steps: anyJson,
  waitingFor: list(text),
});
export const jobPage = reply("A page of jobs", {
  jobs: list(reply("A job", summaryFields)),
  next,
  isPartial: { ...boolean, description: "A search stopped after 5 s, and goes on from next" },
});

export const task = reply("A task", {
  task: text,
  queued: integer,
  scheduled: integer,
  retrying: { ...integer, description: "Of the queued and scheduled jobs" },
  retryingDue: integer,
  running: integer,
  failed: integer,
  dead: integer,
  oldestDueAt: orNull(time),
  paused: boolean,
  policy: anyJson,
  countLimit: integer,
});

export const node = reply("A node", {
  id: text,
  kind: { type: "string", enum: ["howdah", "stock"] },
  alive: orNull(boolean),
  hostname: orNull(text),
  pid: orNull(integer),
  version: orNull(text),
  slots: orNull(integer),
  threads: orNull(integer),
  startedAt: orNull(time),
  heartbeatAt: orNull(time),
  tasks: list(text),
  lockedJobs: integer,
  lockedQueues: integer,
  oldestLockAt: orNull(time),
});

export const queue = reply("A named queue", {
  name: text,
  waiting: integer,
  lockedBy: orNull(text),
  lockedAt: orNull(time),
  paused: boolean,
});

export const pause = reply("A pause", { kind: text, name: text, pausedAt: time });
export const sample = reply("One step", {
  at: time,
  completed: integer,
  failed: integer,
  depth: orNull(integer),
});

export const deadLetterFilter = {
  task: name,
  queueName: name,
  error: phrase,
};
export const deadLetterSelection = object({
  ...deadLetterFilter,
  ids: list(jobId),
  failedAfter: time,
  failedBefore: time,
  all: boolean,
  dryRun: boolean,
});
export const deadLetterStats = reply("A task's", {
  task: text,
  count: integer,
  oldest: time,
  newest: time,
});

export const newSchedule = object(
  { task: name, match: text, payload: { type: "object" }, options: { type: "object" } },
  ["task", "match"],
);
export const schedule = reply("A schedule", {
  identifier: text,
  source: { type: "string", enum: ["stored", "crontab"] },
  task: orNull(text),
  match: orNull(text),
  payload: anyJson,
  options: anyJson,
  nextTick: orNull(time),
  lastTick: orNull(time),
});
