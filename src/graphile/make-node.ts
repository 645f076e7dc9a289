import type { PoolConfig } from "pg";

import { makeServices } from "../client/services.ts";
import type { Settings } from "../config/settings.ts";
import { ClusterLink } from "../coordinator/cluster-link.ts";
import { Node } from "../coordinator/node.ts";
import type { NodeOptions } from "../coordinator/node.ts";
import { handleSignals } from "../coordinator/signals.ts";
import { Connections } from "../db/connections.ts";
import { portableConfig } from "../db/pools.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import type { Handler, Handlers, TaskList } from "../tasks/types.ts";
import type { RunnerOptions } from "./options.ts";
import type { Setup } from "./setup.ts";

export interface NodeRequest {
  readonly once: boolean;
  readonly taskList: TaskList | undefined;
}

export function makeNode(setup: Setup, { once, taskList }: NodeRequest): Node {
  const { options, logger } = setup;
  const settings = checkThreads(setup, taskList !== undefined);
  const handlers = taskList && handlersOf(taskList);
  const forbiddenFlags = flagReader(options.forbiddenFlags);
  const connections = new Connections(settings, logger, options.pgPool);
  const node = new Node({
    settings,
    logger,
    once,
    handlers,
    forbiddenFlags,
    logsSuccess: !process.env.NO_LOG_SUCCESS,
    inlineServices: () => makeServices(connections.applicationPool, settings, logger),
    threadPoolConfig: () => threadPoolConfig(connections),
    makeLink: (context, pipeline) => new ClusterLink(context, connections, pipeline),
  });
  if (!settings.noHandleSignals) stopOnSignals(node);
  return node;
}

function stopOnSignals(node: Node): void {
  const undo = handleSignals({
    signalled(signal, isRepeat) {
      const manner = isRepeat ? "stopping running jobs now" : "letting running jobs finish";
      node.context.logger.info(`Received ${signal}; ${manner}`);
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

function flagReader(given: RunnerOptions["forbiddenFlags"]): NodeOptions["forbiddenFlags"] {
  if (given === undefined || given === null) return undefined;
  const checked = (flags: unknown): string[] | null => {
    if (flags === null || flags === undefined) return null;
    if (Array.isArray(flags) && flags.every((flag) => typeof flag === "string")) return flags;
    throw new HowdahError("forbiddenFlags must be, or return, a list of strings or null.");
  };
  if (typeof given !== "function") checked(given);
  return async () => checked(typeof given === "function" ? await given() : given);
}

function threadPoolConfig({ endpoint }: Connections): PoolConfig {
  try {
    if (endpoint.onConnect?.length)
      throw new Error("the pgPool's connect listeners cannot run there");
    return portableConfig(endpoint.config);
  } catch (error) {
    throw new HowdahError(`Threads open connections of their own, and ${messageOf(error)}.`);
  }
}
