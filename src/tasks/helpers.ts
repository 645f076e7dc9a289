import type { PoolClient } from "pg";

import { borrow, patient } from "../db/clients.ts";
import { readJob } from "../db/job-record.ts";
import { ignore } from "../support/deferred.ts";
import { messageOf } from "../support/errors.ts";
import type { ActiveJob } from "./active-job.ts";
import { MAX_PROGRESS_BYTES, toJson } from "./json.ts";
import type { JobHelpers } from "./types.ts";

// Shared, as a task file may have loaded its own copy of this module.
const SOURCE = Symbol.for("howdah.source");

interface Source {
  readonly active: ActiveJob;
  readonly payload: unknown;
}

const LAZY_HELPERS = {
  job: ({ active, payload }) => readJob(active.record, payload, active.context),
  logger: ({ active }) =>
    active.services.logger.scope({
      label: "job",
      workerId: active.context.nodeId,
      taskIdentifier: active.context.taskIdentifier,
      jobId: active.head.id,
      ...active.services.tracing?.idsOf(active),
    }),
  withPgClient:
    ({ active: { resources } }) =>
    (callback) =>
      borrow(patient(resources), (client) => callback(client)),
  query:
    ({ active: { resources } }) =>
    (text, values) =>
      borrow(patient(resources), (client) => client.query(text, values)),
  addJob:
    ({ active: { resources } }) =>
    (...add) =>
      resources.track(() => resources.helpers.addJob(...add)),
  addJobs:
    ({ active: { resources } }) =>
    (...add) =>
      resources.track(() => resources.helpers.addJobs(...add)),
  getQueueName:
    ({ active }) =>
    (queueId = active.head.queueId) =>
      queueId ? active.resources.helpers.queueNameOf(queueId) : null,
  abortSignal: ({ active }) => active.signal,
  abortPromise: ({ active }) => rejectionOn(active.signal),
  progress: progressReporter,
  completeInTransaction:
    ({ active }) =>
    <Result>(work: (client: PoolClient) => Promise<Result>) =>
      active.resources.helpers.completeWith(active.context.nodeId, work, (result) =>
        active.completion(result, active.services.logger),
      ),
} satisfies { [Key in keyof JobHelpers]?: (source: Source) => JobHelpers[Key] };

/** graphile-worker still has `helpers.debug`, though not in its types. */
function debugHelper(source: Source): (message: string, ...parameters: unknown[]) => void {
  return (message, ...parameters) => LAZY_HELPERS.logger(source).debug(message, { parameters });
}

type HelperSlots = Record<keyof JobHelpers, unknown> & { [SOURCE]: Source };

// A proxy, because getters on a prototype would not survive `{ ...helpers }`, and getters on each
// object cost more than the rest of an empty job.
const FILL_ON_READ: ProxyHandler<HelperSlots> = {
  get(slots, key: keyof typeof LAZY_HELPERS) {
    if (slots[key] === undefined && Object.hasOwn(LAZY_HELPERS, key)) {
      slots[key] = LAZY_HELPERS[key](slots[SOURCE]);
    }
    return (key as string) === "debug" && !(key in slots) ? debugHelper(slots[SOURCE]) : slots[key];
  },
};

/** A job's `helpers`. Those that cost anything are built when first read. */
export function makeHelpers(active: ActiveJob, payload: unknown): JobHelpers {
  const slots: HelperSlots = {
    job: undefined,
    logger: undefined,
    getQueueName: undefined,
    abortSignal: undefined,
    abortPromise: undefined,
    progress: undefined,
    completeInTransaction: undefined,
    context: active.services.context,
    withPgClient: undefined,
    query: undefined,
    addJob: undefined,
    addJobs: undefined,
    [SOURCE]: { active, payload },
  };
  return new Proxy(slots, FILL_ON_READ) as unknown as JobHelpers;
}

/** Undefined for helpers that no Howdah node made. */
export function activeJobOf(helpers: JobHelpers): ActiveJob | undefined {
  return (helpers as Partial<HelperSlots>)[SOURCE]?.active;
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

/** One write at a time, of the latest value, so a handler may report as often as it likes. */
function progressReporter({ active }: Source): JobHelpers["progress"] {
  let latest: string | undefined;
  let writing: Promise<void> | undefined;

  async function writeLatest(): Promise<void> {
    for (let text; (text = latest) !== undefined;) {
      latest = undefined;
      await active.resources.helpers
        .saveProgress(active.head.id, active.context.nodeId, text)
        .catch((error: unknown) => {
          active.services.logger.warn(
            `Cannot save the progress of job ${active.head.id}: ${messageOf(error)}`,
          );
        });
    }
    writing = undefined;
  }

  return (value) => {
    latest = toJson(value, "The progress", MAX_PROGRESS_BYTES);
    return (writing ??= writeLatest());
  };
}
