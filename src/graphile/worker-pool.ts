import { setImmediate } from "node:timers";

import type { Setup } from "../api/setup.ts";
import type { Node } from "../coordinator/node.ts";
import { asError } from "../support/errors.ts";
import { abortError, SHUTDOWN } from "../tasks/abort.ts";
import { rejectionOn } from "../tasks/helpers.ts";
import { Emitter } from "./emitter.ts";
import type { Cron, Worker, WorkerEvents, WorkerPool } from "./event-types.ts";
import { emitJobEvents, Workers } from "./job-events.ts";
import { ShutdownMiddleware } from "./shutdown-middleware.ts";

export interface AdaptedNode {
  readonly pool: WorkerPool;
  readonly events: WorkerEvents;
  readonly workers: readonly Worker[];
  readonly shutdown: ShutdownMiddleware;
}

/** A node as graphile-worker's `WorkerPool`, with all its events. Only a runner emits `stop`. */
export function adaptNode(node: Node, setup: Setup, isRunner: boolean): AdaptedNode {
  const { taskList, workerId } = setup.options;
  const emitter = new Emitter(setup.ctx);
  const aborted = new AbortController();
  const shutdown: ShutdownMiddleware = new ShutdownMiddleware(node, setup.ctx, () => pool);
  // A rejection that nobody handles ends the process, as it should.
  const promise = node.finished.then(
    () => emitStopped(),
    (error: unknown) => {
      emitStopped({ error });
      throw error;
    },
  );

  const pool: WorkerPool = {
    get id() {
      return node.context.identity.id;
    },
    get worker() {
      return workers.all.length === 1 ? workers.all[0] : null;
    },
    nudge: () => node.context.events.emit("workAvailable"),
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- for callers that still use it
    release: () => pool.gracefulShutdown(),
    gracefulShutdown: (message) => shutdown.graceful(message),
    forcefulShutdown: (message) => shutdown.forceful(message),
    promise,
    abortSignal: aborted.signal,
    abortPromise: rejectionOn(aborted.signal),
    then: promise.then.bind(promise),
    catch: promise.catch.bind(promise),
    finally: promise.finally.bind(promise),
  };
  const workers = new Workers(node, pool, shutdown, workerId);
  const about = { pool, workerPool: pool };
  let manner: "pool:gracefulShutdown" | "pool:forcefulShutdown" | undefined;

  function emitStopped(fault?: { error: unknown }): void {
    for (const worker of workers.all) emitter.emit("worker:stop", { worker, ...fault });
    if (manner && fault) emitter.emit(`${manner}:error`, { ...about, ...fault });
    if (manner && !fault) emitter.emit(`${manner}:complete`, about);
    emitter.emit("pool:release", about);
  }

  const { events } = node.context;
  events.on("aborting", () => aborted.abort(abortError(SHUTDOWN)));
  events.on("stopping", (isHurried) => {
    const isFirst = manner === undefined;
    manner = isHurried ? "pool:forcefulShutdown" : "pool:gracefulShutdown";
    if (isFirst && isRunner) emitter.emit("stop", {});
    emitter.emit(manner, { ...about, message: shutdown.reason });
    if (!isFirst) return;
    for (const worker of workers.all) emitter.emit("worker:release", { worker });
  });
  events.on("signalled", (signal, isRepeat) => {
    emitter.emit(isRepeat ? "forcefulShutdown" : "gracefulShutdown", { signal });
  });
  events.on("failed", () => node.hasStarted && shutdown.workerExited(workers.all[0]));
  // A plugin may ask a worker for its job at any time.
  events.watchJobs(() => setup.preset.plugins.length > 0);
  emitJobEvents(node, emitter, workers);
  emitActivityEvents(node, emitter, workers);

  emitter.emit("pool:create", { workerPool: pool });
  events.on("tasksLoaded", (names) => {
    if (node.hasStarted) return;
    const tasks = taskList ?? Object.fromEntries(names.map((name) => [name, undefined]));
    for (const worker of workers.all) emitter.emit("worker:create", { worker, tasks });
  });
  const release = (): void => void setImmediate(() => emitter.release());
  events.on("started", release);
  events.on("stopping", release);
  const cron: Cron = { release: async () => node.cron?.stop(), promise: node.finished };
  events.on("cron", ({ type, ...fields }) => emitter.emit(`cron:${type}`, { cron, ...fields }));
  return { pool, events: setup.ctx.events, workers: workers.all, shutdown };
}

function emitActivityEvents({ context }: Node, emitter: Emitter, workers: Workers): void {
  const { events } = context;
  // One lease serves all slots, so it is told as the first worker's.
  const [worker] = workers.all;
  const { workerPool } = worker;

  events.on("leaseStarted", () => emitter.emit("worker:getJob:start", { worker }));
  events.on("leaseFailed", (error) => emitter.emit("worker:getJob:error", { worker, error }));
  events.on("leaseEnded", (count) => {
    if (count === 0) emitter.emit("worker:getJob:empty", { worker });
  });
  events.on("listenConnecting", (attempts) =>
    emitter.emit("pool:listen:connecting", { workerPool, attempts }),
  );
  events.on("listenConnected", (client) =>
    emitter.emit("pool:listen:success", { workerPool, client }),
  );
  events.on("listenFailed", (error) => emitter.emit("pool:listen:error", { workerPool, error }));
  events.on("listenClosed", (client) =>
    emitter.emit("pool:listen:release", { workerPool, client }),
  );
  events.on("notified", (message, client) =>
    emitter.emit("pool:listen:notification", { workerPool, message, client }),
  );
  events.on("sweepStarted", () => emitter.emit("resetLocked:started", { workerPool }));
  events.on("sweepEnded", (delay, error) => {
    if (error === undefined) emitter.emit("resetLocked:success", { workerPool, delay });
    else emitter.emit("resetLocked:failure", { workerPool, delay, error: asError(error) });
  });
  events.on("failed", (error) => {
    emitter.emit("worker:fatalError", { worker, error, jobError: null });
    emitter.emit("pool:fatalError", { workerPool, error, action: "stop" });
  });
}
