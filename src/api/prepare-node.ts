import type { PoolClient } from "pg";

import type { Settings } from "../config/settings.ts";
import type { Crontab } from "../coordinator/cron.ts";
import type { ForbiddenFlags } from "../coordinator/lease/leaser.ts";
import { Node } from "../coordinator/node.ts";
import { handleSignals } from "../coordinator/signals.ts";
import { migrateThroughPlugins } from "../graphile/migration-hooks.ts";
import { WorkerHooks } from "../graphile/worker-hooks.ts";
import { adaptNode } from "../graphile/worker-pool.ts";
import type { AdaptedNode } from "../graphile/worker-pool.ts";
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
  /** For the calls in which graphile-worker does not migrate. */
  readonly skipsMigrationHooks?: true;
}

export interface PreparedNode {
  readonly node: Node;
  /** As the node's, but also after whatever plugins do once it has stopped. */
  readonly finished: () => Promise<void>;
}

/** Checks the options that only a node has, and makes one without starting it. */
export function preparePool(
  given: Setup,
  request: NodeRequest,
  isRunner: boolean,
): PreparedNode & AdaptedNode {
  const setup = { ...given, settings: checkThreads(given) };
  const hooks = setup.preset.plugins.length > 0 ? new WorkerHooks(setup) : undefined;
  const node = buildNode(setup, request, hooks);
  if (hooks && !request.skipsMigrationHooks) {
    const stopped = new AbortController();
    node.surround({
      start: () => migrateThroughPlugins(setup, stopped.signal),
      stop: () => stopped.abort(),
    });
  }
  const adapted = adaptNode(node, setup, isRunner);
  const { shutdown, workers } = adapted;
  hooks?.attach(node, workers, checkForbiddenFlags(setup.options.forbiddenFlags));
  stopOnSignals(node, (isRepeat, reason) => shutdown.unasked(isRepeat, reason));
  return { ...adapted, node, finished: () => node.finished.finally(() => shutdown.ended()) };
}

/** Starts a node for a caller that has no use for a `WorkerPool`. Rejects if it cannot start. */
export async function startNode(setup: Setup, once: boolean): Promise<PreparedNode> {
  const request = { once, crontab: once ? undefined : await crontabOf(setup) };
  let prepared: PreparedNode;
  // graphile-worker's events cost a little for each job, so they are made only if someone can hear them.
  if (setup.events ?? setup.preset.plugins.length > 0) {
    const adapted = (prepared = preparePool(setup, request, !once));
    adapted.pool.catch(ignore);
  } else {
    const node = buildNode({ ...setup, settings: checkThreads(setup) }, request, undefined);
    stopOnSignals(node, (isRepeat) => void (isRepeat ? node.kill() : node.stop()));
    prepared = { node, finished: () => node.finished };
  }
  if (!(await prepared.node.start())) await prepared.finished();
  return prepared;
}

function buildNode(
  { options, settings, logger }: Setup,
  { once, crontab, client }: NodeRequest,
  hooks: WorkerHooks | undefined,
): Node {
  const { taskList, pgPool } = options;
  if (once && settings.watch) throw new HowdahError("--watch makes no sense with --once.");
  const closures = taskList ? handlersOf(taskList) : undefined;
  const node = new Node({
    ...{ settings, logger, once, crontab, pgPool: pgPool || undefined, client },
    hasTaskFiles: closures === undefined,
    loadHandlers: closures && (() => Promise.resolve(closures)),
    taskSource: undefined,
    ...hooks?.taskLoading(closures),
    handlerContext: options.context,
    forbiddenFlags: checkForbiddenFlags(options.forbiddenFlags),
    logsSuccess: !process.env.NO_LOG_SUCCESS,
  });
  attachHttp(node);
  return node;
}

function stopOnSignals(node: Node, stop: (isRepeat: boolean, reason: string) => void): void {
  const { logger, events, settings } = node.context;
  if (settings.noHandleSignals) return;
  const undo = handleSignals({
    signalled(signal, isRepeat) {
      const manner = isRepeat ? "stopping running jobs now" : "letting running jobs finish";
      logger.info(`Received ${signal}; ${manner}`);
      events.emit("signalled", signal, isRepeat);
      stop(isRepeat, `Received ${signal}`);
    },
  });
  node.finished.then(undo, undo);
}

function checkThreads({ options, settings, logger }: Setup): Settings {
  if (options.taskList && settings.threads > 0) {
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
    else if (task) throw new HowdahError(`The task "${name}" is not a function.`);
  }
  return handlers;
}

function checkForbiddenFlags(given: RunnerOptions["forbiddenFlags"]): ForbiddenFlags {
  const checked = (flags: unknown): string[] | null => {
    if (!flags) return null;
    if (Array.isArray(flags) && flags.every((flag) => typeof flag === "string")) return flags;
    throw new HowdahError("forbiddenFlags must be, or return, a list of strings or null.");
  };
  return typeof given === "function" ? async () => checked(await given()) : checked(given);
}
