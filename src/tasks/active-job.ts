import { setMaxListeners } from "node:events";

import { readJob } from "../db/job-record.ts";
import type { JobContext, JobHead } from "../db/job-record.ts";
import { ignore } from "../support/deferred.ts";
import { abortError } from "./abort.ts";
import type { AbortCause } from "./abort.ts";
import type { HandlerServices, JobHelpers } from "./types.ts";

/** One job while its handler runs. */
export class ActiveJob {
  readonly record: string;
  readonly head: JobHead;
  readonly context: JobContext;
  #abortCause: AbortCause | undefined;
  #controller: AbortController | undefined;

  constructor(record: string, head: JobHead, context: JobContext) {
    this.record = record;
    this.head = head;
    this.context = context;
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

  abort(cause: AbortCause): void {
    this.#abortCause ??= cause;
    this.#controller?.abort(abortError(cause));
  }
}

const SOURCE = Symbol("source");

interface Source {
  readonly active: ActiveJob;
  readonly payload: unknown;
  readonly services: HandlerServices;
}

const LAZY_HELPERS = {
  job: ({ active, payload }) => readJob(active.record, payload, active.context),
  logger: ({ active, services }) =>
    services.logger.scope({
      label: "job",
      workerId: active.context.nodeId,
      taskIdentifier: active.context.taskIdentifier,
      jobId: active.head.id,
    }),
  getQueueName:
    ({ active, services }) =>
    (queueId = active.head.queueId) =>
      queueId ? services.queueNameOf(queueId) : null,
  abortSignal: ({ active }) => active.signal,
  abortPromise: ({ active }) => rejectionOn(active.signal),
} satisfies { [Key in keyof JobHelpers]?: (source: Source) => JobHelpers[Key] };

type HelperSlots = Record<keyof JobHelpers, unknown> & { [SOURCE]: Source };

// A proxy, because getters on a prototype would not survive `{ ...helpers }`, and getters on each
// object cost more than the rest of an empty job.
const FILL_ON_READ: ProxyHandler<HelperSlots> = {
  get(slots, key: keyof typeof LAZY_HELPERS) {
    if (slots[key] === undefined && Object.hasOwn(LAZY_HELPERS, key)) {
      slots[key] = LAZY_HELPERS[key](slots[SOURCE]);
    }
    return slots[key];
  },
};

/** A job's `helpers`. Those that cost anything are built when first read. */
export function makeHelpers(
  active: ActiveJob,
  payload: unknown,
  services: HandlerServices,
): JobHelpers {
  const slots: HelperSlots = {
    job: undefined,
    logger: undefined,
    getQueueName: undefined,
    abortSignal: undefined,
    abortPromise: undefined,
    withPgClient: services.withPgClient,
    query: services.query,
    addJob: services.addJob,
    addJobs: services.addJobs,
    [SOURCE]: { active, payload, services },
  };
  return new Proxy(slots, FILL_ON_READ) as unknown as JobHelpers;
}

export function rejectionOn(signal: AbortSignal): Promise<void> {
  const promise = new Promise<void>((_resolve, reject) => {
    const onAbort = (): void => reject(signal.reason as Error);
    if (signal.aborted) onAbort();
    else signal.addEventListener("abort", onAbort, { once: true });
  });
  promise.catch(ignore);
  return promise;
}
