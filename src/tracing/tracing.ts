// Spans, by OpenTelemetry's conventions for messaging, through whatever SDK the application has registered.

import { resolve } from "node:path";

import type * as Api from "@opentelemetry/api";

import type { NewJob } from "../db/add.ts";
import { readRareFields } from "../db/job-record.ts";
import type { JobContext, JobHead } from "../db/job-record.ts";
import type { DbJob } from "../db/job.ts";
import { settlesWithin } from "../support/clock.ts";
import { OWN_PATH, requireFor } from "../support/commonjs.ts";
import { codeOf, HowdahError, messageOf } from "../support/errors.ts";
import type { Logger, TraceIds } from "../support/logger.ts";
import { VERSION } from "../support/package.ts";
import type { Ending, Outcome } from "../tasks/outcome.ts";
import { parseTraceparent, readTraceFlag, withTraceFlag } from "./trace-flag.ts";

export interface TracingSettings {
  readonly tracing: boolean;
  readonly traceLinks: boolean;
}

export interface TracedJob {
  readonly record: string;
  readonly head: JobHead;
  readonly context: Pick<JobContext, "taskIdentifier">;
}

type Sdk = Partial<Record<"forceFlush" | "shutdown", () => unknown>>;

const FLUSH_MS = 5_000;

const OUTCOMES: Record<Outcome["kind"], string> = {
  done: "completed",
  retry: "retrying",
  failed: "failed",
  snoozed: "snoozed",
  cancelled: "cancelled",
  returned: "interrupted",
};

/** Undefined, and nothing loaded, if tracing is off. */
export function tracingFor(settings: TracingSettings, logger: Logger): Tracing | undefined {
  return settings.tracing || settings.traceLinks
    ? new Tracing(loadApi(), settings.traceLinks, logger)
    : undefined;
}

/** Any copy will do, since all share one registry. */
function loadApi(): typeof Api {
  for (const from of [OWN_PATH ?? [], resolve("package.json")].flat()) {
    try {
      return requireFor(from)("@opentelemetry/api") as typeof Api;
    } catch (error) {
      if (codeOf(error) !== "MODULE_NOT_FOUND") throw error;
    }
  }
  throw new HowdahError("The option tracing needs the package @opentelemetry/api: install it.");
}

export class Tracing {
  readonly #api: typeof Api;
  readonly #isLinked: boolean;
  readonly #logger: Logger;
  readonly #running = new Map<TracedJob, Api.Span>();
  #lazyTracer: Api.Tracer | undefined;
  #hasWarned = false;

  constructor(api: typeof Api, isLinked: boolean, logger: Logger) {
    this.#api = api;
    this.#isLinked = isLinked;
    this.#logger = logger;
  }

  async sendOne(job: NewJob, insert: (job: NewJob) => Promise<DbJob>): Promise<DbJob> {
    return (await this.send([job], async ([one = job]) => [await insert(one)]))[0] as DbJob;
  }

  /** Inserts the jobs under one span for each of their tasks. */
  async send(
    jobs: readonly NewJob[],
    insert: (jobs: NewJob[]) => Promise<DbJob[]>,
  ): Promise<DbJob[]> {
    const { context, trace, SpanKind, isSpanContextValid } = this.#api;
    const sends = new Map<string, { span: Api.Span; first: number; count: number }>();
    const flagged = jobs.map((job, first) => {
      const task = job.identifier;
      const send = sends.get(task) ?? {
        span: this.#start("send", task, { kind: SpanKind.PRODUCER }),
        first,
        count: 0,
      };
      sends.set(task, send);
      send.count += 1;
      const ids = send.span.spanContext();
      return isSpanContextValid(ids) ? { ...job, flags: withTraceFlag(job.flags, ids) } : job;
    });
    const spans = [...sends.values()].map(({ span }) => span);
    try {
      const rows = await context.with(
        trace.setSpan(context.active(), spans[0] as Api.Span),
        insert,
        undefined,
        flagged,
      );
      for (const { span, first, count } of sends.values()) {
        if (count > 1) span.setAttribute("messaging.batch.message_count", count);
        else span.setAttribute("messaging.message.id", (rows[first] as DbJob).id);
      }
      return rows;
    } catch (error) {
      for (const span of spans) this.#fail(span, error);
      throw error;
    } finally {
      for (const span of spans) span.end();
    }
  }

  /** Runs a handler under its job's span, which lasts until `end`. */
  process<Job extends TracedJob, T>(job: Job, run: (job: Job) => T, startTime?: number): T {
    const { context, trace, ROOT_CONTEXT, SpanKind } = this.#api;
    const sender = readTraceFlag(this.#api, readRareFields(job.record).flags);
    // Inline, the active context is whatever happened to start the node.
    const parent =
      sender && !this.#isLinked ? trace.setSpanContext(ROOT_CONTEXT, sender) : ROOT_CONTEXT;
    const options = {
      kind: SpanKind.CONSUMER,
      startTime,
      links: sender ? [{ context: sender }] : [],
      attributes: { "messaging.message.id": job.head.id, "howdah.job.attempt": job.head.attempts },
    };
    const span = this.#start("process", job.context.taskIdentifier, options, parent);
    this.#running.set(job, span);
    return context.with(trace.setSpan(parent, span), run, undefined, job);
  }

  /** Returns the ending with the span's ids, for the line that is logged of it. */
  end(job: TracedJob, ending: Ending): Ending {
    const [span, trace] = [this.#running.get(job), this.idsOf(job)];
    if (span === undefined) return ending;
    this.#running.delete(job);
    const { outcome, thrown } = ending;
    span.setAttribute("howdah.job.outcome", OUTCOMES[outcome.kind]);
    if ("error" in outcome) this.#fail(span, thrown);
    span.end();
    return trace ? { ...ending, trace } : ending;
  }

  /** Makes up for the span of a job whose thread died, or was ended, under it. */
  recordLost(job: TracedJob, ending: Ending, ranMs: number): TraceIds | undefined {
    return this.process(job, () => this.end(job, ending).trace, Date.now() - ranMs);
  }

  idsOf(job: TracedJob): TraceIds | undefined {
    const ids = this.#running.get(job)?.spanContext();
    return ids && this.#api.isSpanContextValid(ids)
      ? { trace_id: ids.traceId, span_id: ids.spanId }
      : undefined;
  }

  /** `isWait` tells a step that must wait from one that has failed. */
  step<T>(
    name: string,
    kind: string,
    work: () => Promise<T>,
    isWait: (thrown: unknown) => boolean,
  ): Promise<T> {
    return this.#tracer.startActiveSpan(
      `step ${name}`,
      { attributes: { "howdah.step.kind": kind } },
      async (span) => {
        try {
          return await work();
        } catch (error) {
          if (isWait(error)) span.setAttribute("howdah.step.waits", true);
          else this.#fail(span, error);
          throw error;
        } finally {
          span.end();
        }
      },
    );
  }

  /** Continues the caller's trace, unless the application's instrumentation of HTTP already does. */
  inRequest<T>(headers: Readonly<Record<string, unknown>>, handle: () => T): T {
    const { context, trace } = this.#api;
    const caller = parseTraceparent(this.#api, headers.traceparent, headers.tracestate);
    if (!caller || caller.traceId === trace.getSpanContext(context.active())?.traceId)
      return handle();
    return context.with(trace.setSpanContext(context.active(), caller), handle);
  }

  /** Has the SDK export what it has gathered on this thread. It never rejects. */
  flush(): Promise<void> {
    return this.#askSdk("forceFlush");
  }

  /** For a thread or a process that is ours to end. Only this also waits for an export that is under way. */
  async close(): Promise<void> {
    await this.#askSdk("forceFlush", "shutdown");
  }

  async #askSdk(...methods: (keyof Sdk)[]): Promise<void> {
    const ask = async (): Promise<void> => {
      for (const method of methods) await this.#provider()[method]?.();
    };
    const asked = ask().catch((error: unknown) =>
      this.#logger.warn(`Cannot export the last spans: ${messageOf(error)}`),
    );
    await settlesWithin(asked, FLUSH_MS);
  }

  #provider(): Sdk {
    const provider = this.#api.trace.getTracerProvider() as { getDelegate?: () => object };
    return provider.getDelegate?.() ?? provider;
  }

  #start(
    operation: string,
    task: string,
    options: Api.SpanOptions,
    parent?: Api.Context,
  ): Api.Span {
    const attributes = {
      "messaging.system": "howdah",
      "messaging.operation.name": operation,
      "messaging.operation.type": operation,
      "messaging.destination.name": task,
      ...options.attributes,
    };
    return this.#tracer.startSpan(`${operation} ${task}`, { ...options, attributes }, parent);
  }

  /** As late as possible, since the application may register its SDK after it has started Howdah. */
  get #tracer(): Api.Tracer {
    if (this.#lazyTracer ?? this.#provider().constructor.name !== "NoopTracerProvider")
      return (this.#lazyTracer ??= this.#api.trace.getTracer("howdah", VERSION));
    if (!this.#hasWarned) {
      this.#logger.warn(
        "Tracing is on, but no OpenTelemetry SDK is registered here, so no spans are made. " +
          "Load yours with node --import, which also reaches the threads.",
      );
    }
    this.#hasWarned = true;
    return this.#api.trace.getTracer("howdah", VERSION);
  }

  /** Without the error's message, which may quote a payload. */
  #fail(span: Api.Span, thrown: unknown): void {
    span.setAttribute("error.type", thrown instanceof Error ? thrown.name : "_OTHER");
    span.setStatus({ code: this.#api.SpanStatusCode.ERROR });
  }
}
