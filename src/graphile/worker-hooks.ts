// The hooks that concern a node's tasks and workers: `loadTaskFromFiles`, `startWorker` and `stopWorker`.

import { pathToFileURL } from "node:url";

import type { Setup } from "../api/setup.ts";
import type { ForbiddenFlags } from "../coordinator/lease/leaser.ts";
import type { NodeOptions } from "../coordinator/node-options.ts";
import type { Node } from "../coordinator/node.ts";
import type { WithPgClient } from "../db/clients.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { builtFile } from "../support/package.ts";
import type { Handler, Handlers } from "../tasks/types.ts";
import { INLINE_ADVICE } from "../worker-thread/main-thread-ways.ts";
import type { Worker } from "./event-types.ts";
import { hasHook } from "./plugin-context.ts";
import { loadThroughHooks } from "./task-hooks.ts";
import type { ThreadTasks } from "./thread-tasks.ts";

type TaskLoading = Pick<NodeOptions, "loadHandlers" | "taskSource">;

export class WorkerHooks {
  readonly #setup: Setup;
  /** What `startWorker` is given. A handler that it replaces there is the one that runs. */
  #tasks: Record<string, Handler> | undefined;

  constructor(setup: Setup) {
    this.#setup = setup;
  }

  taskLoading(closures: Handlers | undefined): TaskLoading {
    const { ctx, settings, logger } = this.#setup;
    const loadHandlers = async (): Promise<Handlers> =>
      this.#replaceable(closures ?? (await loadThroughHooks(ctx, settings, logger)));
    return { loadHandlers, taskSource: settings.threads > 0 ? this.#taskSource() : undefined };
  }

  attach(node: Node, workers: readonly Worker[], forbiddenFlags: ForbiddenFlags): void {
    const { ctx, preset, logger } = this.#setup;
    const withPgClient: WithPgClient = (use) =>
      node.services.helpersOn(node.services.source).withPgClient(use);
    let hasStarted = false;
    node.accompany({
      start: async () => {
        hasStarted = true;
        if (hasHook(preset, "startWorker"))
          await this.#startWorkers(node, workers, withPgClient, forbiddenFlags);
      },
      stop: ignore,
    });
    node.surround({
      start: ignore,
      async stop() {
        if (!hasStarted) return;
        hasStarted = false;
        const stopOne = async (worker: Worker): Promise<void> =>
          ctx.hooks.process("stopWorker", { worker, withPgClient });
        for (const end of await Promise.allSettled(workers.map(stopOne))) {
          if (end.status === "rejected")
            logger.error(`A plugin's stopWorker hook failed: ${messageOf(end.reason)}`);
        }
      },
    });
  }

  async #startWorkers(
    node: Node,
    workers: readonly Worker[],
    withPgClient: WithPgClient,
    forbiddenFlags: ForbiddenFlags,
  ): Promise<void> {
    const tasks =
      this.#tasks ?? Object.fromEntries(node.catalog.tasks.map(({ name }) => [name, inThreads]));
    const names = Object.keys(tasks).join();
    const flags = typeof forbiddenFlags === "function" ? await forbiddenFlags() : forbiddenFlags;
    const events = workers.map((worker) => ({
      worker,
      flagsToSkip: flags && [...flags],
      tasks,
      withPgClient,
    }));
    await Promise.all(
      events.map(async (event) => this.#setup.ctx.hooks.process("startWorker", event)),
    );

    if (Object.keys(tasks).join() !== names) {
      throw new HowdahError(
        "A plugin's startWorker hook may replace a task's handler, but not add or remove a task.",
      );
    }
    if (this.#tasks === undefined && Object.values(tasks).some((task) => task !== inThreads))
      inThreads();
    node.leaser.forbidOnce([...new Set(events.flatMap(({ flagsToSkip }) => flagsToSkip ?? []))]);
  }

  #replaceable(handlers: Handlers): Handlers {
    if (!hasHook(this.#setup.preset, "startWorker")) return handlers;
    const tasks = (this.#tasks = Object.fromEntries(handlers));
    return new Map(
      Array.from(handlers, ([name, handler]) => {
        const current: Handler = (payload, helpers) => tasks[name]?.(payload, helpers);
        // What defineTask was told hangs on the handler.
        return [name, Object.assign(current, handler)];
      }),
    );
  }

  #taskSource(): TaskLoading["taskSource"] {
    const { preset, settings } = this.#setup;
    if (!hasHook(preset, "loadTaskFromFiles")) return undefined;
    if (preset.file === undefined) {
      throw new HowdahError(
        `A plugin loads tasks, and a thread can get a plugin only from the command's config file. ${INLINE_ADVICE}`,
      );
    }
    const argument: ThreadTasks = {
      configFile: preset.file,
      settings: { ...settings, plugins: [] },
    };
    return {
      url: pathToFileURL(builtFile("graphile/thread-tasks.js", "the option threads")).href,
      argument,
    };
  }
}

function inThreads(): never {
  throw new HowdahError(
    `A plugin's startWorker hook cannot call or replace handlers that are in threads. ${INLINE_ADVICE}`,
  );
}
