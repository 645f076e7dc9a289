import { setMaxListeners } from "node:events";

import type { Completion } from "../db/held.ts";
import type { JobContext, JobHead } from "../db/job-record.ts";
import { monotonicNow } from "../support/clock.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { abortError, isJobsOwn } from "./abort.ts";
import type { AbortCause } from "./abort.ts";
import { NonRetryableError } from "./errors.ts";
import { JobResources } from "./job-resources.ts";
import { MAX_RESULT_BYTES, toJson } from "./json.ts";
import type { Attempt } from "./outcome.ts";
import type { Runnable } from "./loaded-tasks.ts";
import type { HandlerServices } from "./types.ts";

/** One job while its handler runs. */
export class ActiveJob implements Attempt {
  readonly record: string;
  readonly head: JobHead;
  readonly context: JobContext;
  readonly task: Runnable;
  readonly services: HandlerServices;
  readonly startedAt: number;
  #abortCause: AbortCause | undefined;
  #controller: AbortController | undefined;
  #resources: JobResources | undefined;

  constructor(
    record: string,
    head: JobHead,
    context: JobContext,
    task: Runnable,
    services: HandlerServices,
    now: number,
  ) {
    this.record = record;
    this.head = head;
    this.context = context;
    this.task = task;
    this.services = services;
    this.startedAt = now;
  }

  get resources(): JobResources {
    return (this.#resources ??= new JobResources(this.services));
  }

  get backoff(): Attempt["backoff"] {
    return this.task.backoff;
  }

  get abortCause(): AbortCause | undefined {
    return this.#abortCause;
  }

  get signal(): AbortSignal {
    if (this.#controller === undefined) {
      this.#controller = new AbortController();
      setMaxListeners(0, this.#controller.signal);
      if (this.#abortCause) this.#controller.abort(abortError(this.#abortCause));
    }
    return this.#controller.signal;
  }

  /** Returns the cause that decides the job's ending. */
  abort(cause: AbortCause): AbortCause {
    // A job that is cancelled during a shutdown is cancelled.
    if (this.#abortCause === undefined || isJobsOwn(cause)) this.#abortCause = cause;
    // In a shutdown the handler may still succeed.
    if (cause.kind !== "shutdown") this.#resources?.cancelStatements();
    this.#controller?.abort(abortError(cause));
    return this.#abortCause;
  }

  /** The result as the history keeps it, if it does. One that cannot be kept fails only a job whose parent needs it. */
  resultText(result: unknown, logger: Logger): string | undefined {
    // By its key, a workflow may have become another's child since it was leased.
    const mayBeChild = this.head.isChild || (this.task.isWorkflow && this.head.hasKey);
    if (result === undefined || (this.task.keepMs === 0 && !mayBeChild)) return undefined;
    try {
      return toJson(result, `The result of job ${this.head.id}`, MAX_RESULT_BYTES);
    } catch (error) {
      if (this.head.isChild) throw new NonRetryableError(messageOf(error));
      logger.warn(`${messageOf(error)} It is not kept.`);
      return undefined;
    }
  }

  /** What ends this job in its handler's own transaction. */
  completion(result: unknown, logger: Logger): Completion {
    return {
      jobId: this.head.id,
      nodeId: this.context.nodeId,
      attempts: this.head.attempts,
      result: this.resultText(result, logger),
      ranMs: monotonicNow() - this.startedAt,
      keepMs: this.task.keepMs,
    };
  }
}
