import { setTimeout as sleep } from "node:timers/promises";

import { Connections } from "../db/connections.ts";
import type { BuildOptions } from "../db/index-build.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { migrateThroughPlugins } from "../graphile/migration-hooks.ts";
import { ignore } from "../support/deferred.ts";
import type { AddJobFunction, TaskList } from "../tasks/types.ts";
import { crontabOf } from "./cron.ts";
import type { WorkerEvents } from "../graphile/event-types.ts";
import { preparePool, startNode } from "./prepare-node.ts";
import type { RunnerOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";
import type { Setup } from "./setup.ts";

/** How often to look whether another node has finished the indexes. */
const BUILD_POLL_MS = 500;

export interface Runner extends AsyncDisposable {
  /** Lets running jobs finish, within `shutdownTimeout`. */
  stop: (reason?: string) => Promise<void>;
  /** Stops running jobs now, and gives them back to the queue. */
  kill: (reason?: string) => Promise<void>;
  addJob: AddJobFunction;
  /** Settles once the runner has stopped. It rejects if the runner could not do its work. */
  promise: Promise<void>;
  events: WorkerEvents;
}

/** Starts a node, and resolves once it is taking jobs. */
export async function run(
  options: RunnerOptions,
  taskList?: TaskList,
  parsedCronItems?: ParsedCronItem[],
): Promise<Runner> {
  const setup = resolveSetup(options, { overrides: { taskList, parsedCronItems } });
  const request = { once: false, crontab: await crontabOf(setup) };
  const { node, pool, events } = preparePool(setup, request, true);
  if (!(await node.start())) await pool.promise;

  const stop = async (reason?: string): Promise<void> => pool.gracefulShutdown(reason);
  return {
    stop,
    kill: (reason = "The runner was killed") =>
      Promise.resolve(pool.forcefulShutdown(reason)).then(ignore),
    addJob: async (...add) => node.services.helpersOn(node.services.source).addJob(...add),
    promise: pool.promise,
    events,
    [Symbol.asyncDispose]: stop,
  };
}

/** Runs jobs until none is runnable. Cron does not run. */
export async function runOnce(options: RunnerOptions, taskList?: TaskList): Promise<void> {
  const { finished } = await startNode(resolveSetup(options, { overrides: { taskList } }), true);
  await finished();
}

/** Installs the schema, or brings it up to date. An index that open transactions hold up is left to the nodes. */
export async function runMigrations(options: RunnerOptions): Promise<void> {
  await migrateWith(resolveSetup(options), { isPatient: false });
}

export async function migrateWith(setup: Setup, build: BuildOptions): Promise<void> {
  const { settings, logger, options } = setup;
  await migrateThroughPlugins(setup);
  const connections = new Connections(settings, logger, options.pgPool);
  try {
    const isIndexed = await connections.prepareSchema();
    // A patient build also looks for the indexes that tasks' keys want.
    if (settings.noMigrate || (isIndexed && !build.isPatient)) return;
    while (!(await connections.buildIndexes(build)) && build.isPatient) await sleep(BUILD_POLL_MS);
  } finally {
    await connections.close(false);
  }
}
