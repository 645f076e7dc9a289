import type { Pool, PoolClient } from "pg";

import { adaptNode } from "../graphile/worker-pool.ts";
import { ignore } from "../support/deferred.ts";
import { discoverTasks } from "../tasks/discover.ts";
import { isHandler, loadTasks } from "../tasks/load.ts";
import type { Task, TaskList } from "../tasks/types.ts";
import type { WorkerPool } from "../graphile/event-types.ts";
import { prepareNode } from "./prepare-node.ts";
import type { RunOnceOptions, SharedOptions, WorkerPoolOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";

export interface WatchedTaskList {
  tasks: TaskList;
  release: () => void;
}

/** Loads a task folder into this thread. */
export async function getTasks(options: SharedOptions, taskPath: string): Promise<WatchedTaskList> {
  const { settings, logger } = resolveSetup(options);
  const files = await discoverTasks({ ...settings, taskDirectory: taskPath }, logger);
  return { tasks: Object.fromEntries(await loadTasks(files)), release: ignore };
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
  const node = prepareNode(setup, { once, client });
  const { pool } = adaptNode(node, setup, false);
  // A failure to start shows in the pool's promise.
  void node.start();
  return pool;
}
