import type { PoolClient } from "pg";

import type { Settings } from "../config/settings.ts";
import type { Crontab } from "../coordinator/cron.ts";
import type { ForbiddenFlags } from "../coordinator/lease/leaser.ts";
import { Node } from "../coordinator/node.ts";
import { handleSignals } from "../coordinator/signals.ts";
import { adaptNode } from "../graphile/worker-pool.ts";
import { attachHttp } from "../http/attach.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import type { Handler, Handlers, TaskList } from "../tasks/types.ts";
import { crontabOf } from "./cron.ts";
import type { RunnerOptions } from "./options.ts";
import type { Setup } from "./setup.ts";

export interface NodeRequest {
  readonly once: boolean;
  readonly crontab?: Crontab;
  /** The caller's one connection, to use for everything. */
  readonly client?: PoolClient;
}

/** Checks the options that only a node has, and makes one without starting it. */
export function prepareNode(setup: Setup, { once, crontab, client }: NodeRequest): Node {
  const { options, logger } = setup;
  const { taskList, pgPool } = options;
  const settings = checkThreads(setup, taskList !== undefined);
  if (once && settings.watch) throw new HowdahError("--watch makes no sense with --once.");
  const node = new Node({
    ...{ settings, logger, once, crontab, pgPool, client },
    handlers: taskList && handlersOf(taskList),
    handlerContext: options.context,
    forbiddenFlags: checkForbiddenFlags(options.forbiddenFlags),
    logsSuccess: !process.env.NO_LOG_SUCCESS,
  });
  attachHttp(node);
  if (!settings.noHandleSignals) stopOnSignals(node);
  return node;
}

/** Starts a node for a caller that has no use for a `WorkerPool`. Rejects if it cannot start. */
export async function startNode(setup: Setup, once: boolean): Promise<Node> {
  const node = prepareNode(setup, { once, crontab: once ? undefined : await crontabOf(setup) });
  // A config file may have given an emitter.
  if (setup.events) adaptNode(node, setup, !once).pool.catch(ignore);
  if (!(await node.start())) await node.finished;
  return node;
}

function stopOnSignals(node: Node): void {
  const { logger, events } = node.context;
  const undo = handleSignals({
    signalled(signal, isRepeat) {
      const manner = isRepeat ? "stopping running jobs now" : "letting running jobs finish";
      logger.info(`Received ${signal}; ${manner}`);
      events.emit("signalled", signal, isRepeat);
      void (isRepeat ? node.kill() : node.stop());
    },
  });
  node.finished.then(undo, undo);
}

function checkThreads({ options, settings, logger }: Setup, hasClosures: boolean): Settings {
  if (hasClosures && settings.threads > 0) {
    const why = "the functions of a taskList cannot move to a thread";
    if (options.threads) throw new HowdahError(`The option threads needs a taskDirectory: ${why}.`);
    logger.warn(`Running inline although threads is set, because ${why}.`);
    return { ...settings, threads: 0 };
  }
  if (settings.threads > 0 && options.context !== undefined) {
    throw new HowdahError("The option context cannot go to a thread: use a setup module.");
  }
  if (settings.threads === 0 && settings.threadMemory !== undefined) {
    throw new HowdahError("--thread-memory (threadMemory) cannot limit handlers that run inline.");
  }
  return settings;
}

function handlersOf(taskList: TaskList): Handlers {
  const handlers = new Map<string, Handler>();
  for (const [name, task] of Object.entries<unknown>(taskList)) {
    if (typeof task === "function") handlers.set(name, task as Handler);
    else if (task !== undefined) throw new HowdahError(`The task "${name}" is not a function.`);
  }
  return handlers;
}

function checkForbiddenFlags(given: RunnerOptions["forbiddenFlags"]): ForbiddenFlags {
  const checked = (flags: unknown): string[] | null => {
    if (flags === null || flags === undefined) return null;
    if (Array.isArray(flags) && flags.every((flag) => typeof flag === "string")) return flags;
    throw new HowdahError("forbiddenFlags must be, or return, a list of strings or null.");
  };
  return typeof given === "function" ? async () => checked(await given()) : checked(given);
}
