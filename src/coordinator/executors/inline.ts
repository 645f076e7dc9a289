import { setImmediate } from "node:timers";

import { deferred, ignore } from "../../support/deferred.ts";
import { forgetModules } from "../../support/modules.ts";
import { discoverTasks } from "../../tasks/discover.ts";
import { loadTasks } from "../../tasks/load.ts";
import { prepareTasks } from "../../tasks/loaded-tasks.ts";
import type { LoadedTasks } from "../../tasks/loaded-tasks.ts";
import type { Handlers, HandlerServices } from "../../tasks/types.ts";
import { JobRunner } from "../../worker-thread/job-runner.ts";
import type { JobOrder } from "../../worker-thread/protocol.ts";
import { ExecutorStatus } from "../../worker-thread/slots.ts";
import type { Slots } from "../../worker-thread/slots.ts";
import type { NodeContext } from "../context.ts";
import type { Executor, Exit } from "./executor.ts";

export interface InlineParts {
  readonly slots: Slots;
  /** Without it, the tasks come from the task folder. */
  readonly loadHandlers: (() => Promise<Handlers>) | undefined;
  /** For `helpers.context`. */
  readonly handlerContext: unknown;
  readonly services: HandlerServices;
}

/** Runs handlers on the coordinator's own event loop. */
export function inlineExecutor(id: number, context: NodeContext, parts: InlineParts): Executor {
  const status = new ExecutorStatus();
  const exit = deferred<Exit>();
  let runner: JobRunner | undefined;
  const loading = load(id > 1, context, parts);
  // On a turn of its own, so that no handler runs inside the dispatcher.
  const send = (order: JobOrder): void => void setImmediate(() => runner?.obey(order));

  return {
    id,
    status,
    loaded: loading.then((loaded) => {
      runner = new JobRunner({
        ...parts,
        executorId: id,
        status,
        loaded,
        report: (report) => context.events.emit("jobReport", report),
        abandoned: ignore,
      });
      // It slows all of the application's promises a little, and only timeouts need it here.
      if (loaded.hasTimeouts) runner.tracker.enable();
      return loaded.infos;
    }),
    exited: exit.promise,
    isTainted: false,
    isKilled: false,
    silentMs: () => 0,
    send,
    ping: () => send({ type: "ping" }),
    flush: ignore,
    dismiss() {
      void loading
        .then((loaded) => loaded.close(), ignore)
        .then(() => {
          runner?.tracker.disable();
          exit.resolve({ cause: "was dismissed", isOutOfMemory: false });
        });
    },
  };
}

async function load(
  isReload: boolean,
  { settings, logger }: NodeContext,
  { loadHandlers, handlerContext }: InlineParts,
): Promise<LoadedTasks> {
  if (isReload) forgetModules();
  const tasks = await (loadHandlers?.() ?? loadTasks(await discoverTasks(settings, logger)));
  return prepareTasks(tasks, settings, logger, handlerContext);
}
