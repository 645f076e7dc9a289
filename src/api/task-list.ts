import type { Pool, PoolClient } from "pg";

import type { CompiledSharedOptions } from "../graphile/plugin-types.ts";
import { loadThroughHooks } from "../graphile/task-hooks.ts";
import { ignore } from "../support/deferred.ts";
import { discoverTasks } from "../tasks/discover.ts";
import { isHandler, loadTasks } from "../tasks/load.ts";
import type { Handlers, Task, TaskList } from "../tasks/types.ts";
import type { WorkerPool } from "../graphile/event-types.ts";
import { preparePool } from "./prepare-node.ts";
import type { RunOnceOptions, SharedOptions, WorkerPoolOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";
import type { Setup } from "./setup.ts";

export interface WatchedTaskList {
  tasks: TaskList;
  release: () => void;
  compiledSharedOptions: CompiledSharedOptions;
}

/** Loads a task folder into this thread. */
export async function getTasks(options: SharedOptions, taskPath: string): Promise<WatchedTaskList> {
  const setup = resolveSetup(options);
  const handlers = await loadTaskFolder({
    ...setup,
    settings: { ...setup.settings, taskDirectory: taskPath },
  });
  return { tasks: Object.fromEntries(handlers), release: ignore, compiledSharedOptions: setup.ctx };
}

export async function loadTaskFolder({ settings, logger, preset, ctx }: Setup): Promise<Handlers> {
  if (preset.plugins.length > 0) return loadThroughHooks(ctx, settings, logger);
  return loadTasks(await discoverTasks(settings, logger));
}

export function isValidTask<Name extends string = string>(value: unknown): value is Task<Name> {
  return isHandler(value);
}

/** Starts a node for these tasks, without cron. */
export function runTaskList(
  options: WorkerPoolOptions,
  tasks: TaskList,
  pgPool: Pool | PoolClient,
): WorkerPool {
  return startOn(pgPool, options, tasks, false);
}

/** Runs these tasks until no job is runnable. On one client, jobs run one at a time. */
export function runTaskListOnce(
  options: RunOnceOptions,
  tasks: TaskList,
  client: PoolClient | Pool,
): WorkerPool {
  return startOn(client, options, tasks, true);
}

function startOn(
  connection: Pool | PoolClient,
  options: RunOnceOptions | WorkerPoolOptions,
  taskList: TaskList,
  once: boolean,
): WorkerPool {
  const [pgPool, client] = "totalCount" in connection ? [connection] : [undefined, connection];
  const setup = resolveSetup(options, { overrides: { taskList, pgPool } });
  const { node, pool } = preparePool(setup, { once, client, skipsMigrationHooks: true }, false);
  // A failure to start shows in the pool's promise.
  void node.start();
  return pool;
}
