// What piscina calls in each thread: `setUp` once, and `close` at the end. Jobs come through a port.

import { makeServices } from "../client/services.ts";
import { messageOf } from "../support/errors.ts";
import type { Logger } from "../support/logger.ts";
import { ABORT_GRACE_MS, uncaughtCause } from "../tasks/abort.ts";
import type { LeftoverWatcher } from "../tasks/leftovers.ts";
import { loadTasks } from "../tasks/load.ts";
import { prepareTasks } from "../tasks/loaded-tasks.ts";
import type { LoadedTasks } from "../tasks/loaded-tasks.ts";
import type { Handlers } from "../tasks/types.ts";
import type { Tracing } from "../tracing/tracing.ts";
import { JobRunner } from "./job-runner.ts";
import { LogCredit } from "./log-credit.ts";
import { explainLimits, imitateTerminals } from "./main-thread-ways.ts";
import { PermitPool } from "./permit-pool.ts";
import { portableEnding, toPortable } from "./portable.ts";
import type { LineReport, Order, Report, SetupResult, ThreadSetup } from "./protocol.ts";
import { SharedProcess } from "./shared-process.ts";
import { ExecutorStatus, Slots } from "./slots.ts";
import { redirectConsole, threadLogger } from "./thread-output.ts";

let runner: JobRunner | undefined;
let loaded: LoadedTasks | undefined;
let tracing: Tracing | undefined;
let pool: PermitPool | undefined;

export async function setUp(setup: ThreadSetup): Promise<SetupResult> {
  const send = (report: Report): void => setup.port.postMessage(report);
  const credit = new LogCredit(setup.logCredit);
  const sendLine = (report: LineReport): void => {
    credit.spend(report);
    setup.linePort.postMessage(report);
  };
  const logger = threadLogger(sendLine);
  redirectConsole(sendLine);
  imitateTerminals(setup.terminals);
  const shared = new SharedProcess(setup.sharedProcess);
  explainLimits(shared, logger);
  forwardRejections(shared, send);
  const watchLeftover = leftoverWatcher(send);
  pool = new PermitPool(setup.poolConfig, send, watchLeftover);
  setup.port.on("message", (order: Order) => {
    if (order.type === "permit-granted" || order.type === "permit-recalled") pool?.obey(order);
    else runner?.obey(order);
    // If the job does not stop, this thread will be ended without notice.
    if (order.type === "abort") void tracing?.flush();
  });

  try {
    loaded = await prepareTasks(await handlersOf(setup, logger), setup.settings, logger);
  } catch (error) {
    return { error: messageOf(error) };
  }
  const status = new ExecutorStatus(setup.status);
  const taint = (cause: string): void => {
    // At once, or the next job would start here before the coordinator has heard.
    status.isClosed = true;
    send({ type: "tainted", cause });
  };
  const services = makeServices(pool, setup.settings, logger, (task, count) => {
    if (setup.reportsAdds) send({ type: "added", task, count });
  });
  tracing = services.tracing;
  runner = new JobRunner({
    executorId: setup.executorId,
    slots: new Slots(setup.slots),
    status,
    loaded,
    services: { ...services, watchLeftover },
    report: (report) =>
      send(report.type === "ended" ? { ...report, ending: portableEnding(report.ending) } : report),
    abandoned: () => taint("holds a handler that ignored its abort signal"),
  });
  runner.tracker.enable();
  catchUncaughtErrors(runner, taint);
  return { tasks: loaded.infos };
}

async function handlersOf({ tasks }: ThreadSetup, logger: Logger): Promise<Handlers> {
  if (!("url" in tasks)) return loadTasks(tasks);
  const source = (await import(tasks.url)) as {
    default(argument: unknown, logger: Logger): Promise<Handlers>;
  };
  return source.default(tasks.argument, logger);
}

/** Not by a listener, with which Node would take every rejection for handled. */
function forwardRejections(shared: SharedProcess, send: (report: Report) => void): void {
  const emit = process.emit.bind(process) as (name: string, ...facts: unknown[]) => boolean;
  const forwardingEmit: typeof emit = (name, ...facts) => {
    if (emit(name, ...facts)) return true;
    if (name !== "unhandledRejection" || !shared.hearsRejections) return false;
    send({ type: "rejection", reason: toPortable(facts[0]) });
    return true;
  };
  Object.assign(process, { emit: forwardingEmit });
}

/** Unhandled rejections come this way too. A listener of the user's own has the last word. */
function catchUncaughtErrors(jobs: JobRunner, taint: (cause: string) => void): void {
  process.on("uncaughtException", (error) => {
    if (process.listenerCount("uncaughtException") > 1) return;
    const wasRunning = jobs.abort(jobs.tracker.contextTicket, uncaughtCause(error), ABORT_GRACE_MS);
    if (!wasRunning) taint(`met an uncaught error: ${messageOf(error)}`);
  });
}

function leftoverWatcher(send: (report: Report) => void): LeftoverWatcher {
  let lastId = 0;
  return (leftover) => {
    const id = ++lastId;
    send({ type: "leftover", id, leftover });
    return () => send({ type: "leftover", id });
  };
}

export async function close(): Promise<void> {
  // A teardown may take all the time that there is.
  await Promise.all([tracing?.flush(), loaded?.close()]);
  await tracing?.close();
  // Output may still wait behind what a preloaded module wrote, which goes Node's own way.
  const flushed = [process.stdout, process.stderr].map(
    (stream) => new Promise((resolve) => stream.write("", resolve)),
  );
  await Promise.all([...flushed, pool?.end()]);
  // It ends only this thread, after calling the listeners for "exit".
  process.exit();
}
