// howdah_lease returns each job as one text. The coordinator reads only its head and passes it on, so
// payloads are parsed where they run, and dates only if something asks. JSON cannot contain the separator.

import type { Job } from "./job.ts";

const FIELD_SEPARATOR = "\x1f";

/** What the coordinator needs to know of a job. */
export interface JobHead {
  readonly id: string;
  readonly taskId: number;
  /** 0 without a named queue. */
  readonly queueId: number;
  readonly attempts: number;
  readonly maxAttempts: number;
  readonly priority: number;
  readonly hasKey: boolean;
  /** It was leased only to start at once: see howdah_needs_slot. */
  readonly needsSlot: boolean;
  /** A workflow waits for its result. */
  readonly isChild: boolean;
  readonly hasFailed: boolean;
}

export function readHead(record: string): JobHead {
  const idEnd = record.indexOf(FIELD_SEPARATOR);
  let position = idEnd + 1;
  // By character: splitting every record would be the coordinator's largest cost.
  const nextInteger = (): number => {
    const isNegative = record.charCodeAt(position) === 0x2d;
    if (isNegative) position++;
    let value = 0;
    for (let code; (code = record.charCodeAt(position++)) >= 0x30;)
      value = value * 10 + code - 0x30;
    return isNegative ? -value : value;
  };
  const taskId = nextInteger();
  const queueId = nextInteger();
  const attempts = nextInteger();
  const maxAttempts = nextInteger();
  const priority = nextInteger();
  const hasKey = nextInteger() === 1;
  const marks = nextInteger();
  return {
    id: record.slice(0, idEnd),
    taskId,
    queueId,
    attempts,
    maxAttempts,
    priority,
    hasKey,
    needsSlot: (marks & 1) !== 0,
    isChild: (marks & 2) !== 0,
    hasFailed: (marks & 4) !== 0,
  };
}

function startOfField(record: string, field: number): number {
  let start = 0;
  for (let passed = 0; passed < field; passed++) start = record.indexOf(FIELD_SEPARATOR, start) + 1;
  return start;
}

function readField(record: string, field: number): string {
  const start = startOfField(record, field);
  return record.slice(start, record.indexOf(FIELD_SEPARATOR, start));
}

/** In milliseconds since 1970. */
export function readRunAtMs(record: string): number {
  return Number(readField(record, 9)) * 1000;
}

export interface RareFields {
  readonly key: Job["key"];
  readonly lastError: Job["last_error"];
  readonly flags: Job["flags"];
  /** Which of its task's budgets the job draws on. */
  readonly rateKey: string;
  /** The hash of its `fairBy` field. */
  readonly turnKey: string | undefined;
}

export function readRareFields(record: string): RareFields {
  const text = readField(record, 12) || "[null,null,null]";
  const [key, lastError, flags, rateKey, turnKey] = JSON.parse(text) as [
    string,
    string,
    Job["flags"],
    string?,
    string?,
  ];
  return { key, lastError, flags, rateKey: rateKey ?? "", turnKey: turnKey ?? undefined };
}

/** The payload as JSON; empty if it is over the size limit. */
export function readPayloadText(record: string): string {
  return record.slice(startOfField(record, 13));
}

/** What a record leaves out because its reader knows it. */
export interface JobContext {
  readonly taskIdentifier: string;
  readonly nodeId: string;
  /** In microseconds since 1970. */
  readonly lockedAt: number;
}

export function readJob(record: string, payload: unknown, context: JobContext): Job {
  const head = readHead(record);
  const [revision, runAt, createdAt, updatedAt] = record.split(FIELD_SEPARATOR, 12).slice(8);
  const { key, lastError, flags } = readRareFields(record);
  const date = (seconds: string | undefined): Date => fromMicroseconds(Number(seconds) * 1e6);
  return {
    id: head.id,
    job_queue_id: head.queueId === 0 ? null : head.queueId,
    task_id: head.taskId,
    payload,
    priority: head.priority,
    run_at: date(runAt),
    attempts: head.attempts,
    max_attempts: head.maxAttempts,
    last_error: lastError,
    created_at: date(createdAt || runAt),
    updated_at: date(updatedAt || createdAt || runAt),
    key,
    locked_at: fromMicroseconds(context.lockedAt),
    locked_by: context.nodeId,
    revision: Number(revision),
    flags,
    is_available: false,
    task_identifier: context.taskIdentifier,
  };
}

function fromMicroseconds(microseconds: number): Date {
  return new Date(Math.floor(Math.round(microseconds) / 1000));
}
