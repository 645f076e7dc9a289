import type { PoolClient, PoolConfig } from "pg";

import { makeServices } from "../client/services.ts";
import type { Settings } from "../config/settings.ts";
import { ClientLink } from "../coordinator/client-link.ts";
import { ClusterLink } from "../coordinator/cluster-link.ts";
import { Node } from "../coordinator/node.ts";
import type { NodeOptions } from "../coordinator/node.ts";
import { handleSignals } from "../coordinator/signals.ts";
import { Watcher } from "../coordinator/watcher.ts";
import { sameClient } from "../db/clients.ts";
import { Connections } from "../db/connections.ts";
import { portableConfig } from "../db/pools.ts";
import { HowdahError, messageOf } from "../support/errors.ts";
import { taskPathOf } from "../tasks/discover.ts";
import type { Handler, Handlers, HandlerServices, TaskList } from "../tasks/types.ts";
import { Emitter } from "./emitter.ts";
import type { WorkerPool } from "./event-types.ts";
import { attachHttp } from "./http.ts";
import type { RunnerOptions } from "./options.ts";
import type { Setup } from "./setup.ts";
import { poolFor } from "./worker-pool.ts";

export interface NodeRequest {
  readonly once: boolean;
  /** Only a runner emits `stop`. */
  readonly isRunner?: boolean;
  /** The caller's one connection, to use for everything. */
  readonly client?: PoolClient;
}

export interface AdaptedNode {
  readonly node: Node;
  readonly pool: WorkerPool;
  readonly emitter: Emitter;
  /** For the main thread. */
  readonly services: () => HandlerServices;
  /** Resolves with true once the node is taking jobs. If not, `pool.promise` will say why. */
  readonly start: () => Promise<boolean>;
}

/** Builds a node from graphile-worker's options, without starting it. */
export function makeNode(setup: Setup, { once, client, isRunner }: NodeRequest): AdaptedNode {
  const { options, logger } = setup;
  const { taskList, workerId } = options;
  const settings = checkThreads(setup, taskList !== undefined);
  if (once && settings.watch) throw new HowdahError("--watch makes no sense with --once.");
  const handlers = taskList && handlersOf(taskList);
  const forbiddenFlags = flagReader(options.forbiddenFlags);

  let connections: Connections | undefined;
  const connect = (): Connections =>
    (connections ??= new Connections(settings, logger, options.pgPool));
  let made: HandlerServices | undefined;
  const services = (): HandlerServices =>
    (made ??= makeServices(
      client ? sameClient(client) : connect().applicationPool,
      settings,
      logger,
      (task, count) => events.emit("jobsAdded", task, count),
    ));
  const node = new Node({
    settings,
    logger,
    once,
    handlers,
    context: options.context,
    forbiddenFlags,
    logsSuccess: !process.env.NO_LOG_SUCCESS,
    inlineServices: services,
    threadPoolConfig: () => threadPoolConfig(connect()),
    makeLink: (context, pipeline) =>
      client ? new ClientLink(context, client) : new ClusterLink(context, connect(), pipeline),
  });
  const { events } = node.context;
  if (client && settings.http)
    throw new HowdahError("The option http needs a pool, not one client.");
  if (!client) attachHttp(node, connect());
  if (settings.watch && !taskList) {
    node.attach(new Watcher("the tasks", taskPathOf(settings), () => node.reloadTasks(), logger));
  }

  const emitter = new Emitter(setup);
  const pool = poolFor(node, { emitter, taskList, workerId, isRunner });
  const start = async (): Promise<boolean> => {
    if (!settings.noHandleSignals) stopOnSignals(node);
    const hasStarted = await node.start();
    setImmediate(() => emitter.release());
    return hasStarted;
  };
  return { node, pool, emitter, services, start };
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
