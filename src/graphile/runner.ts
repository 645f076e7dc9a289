import { Connections } from "../db/connections.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { ignore } from "../support/deferred.ts";
import type { AddJobFunction, TaskList } from "../tasks/types.ts";
import { attachCron, cronItemsOf } from "./cron.ts";
import type { WorkerEvents } from "./event-types.ts";
import { makeNode } from "./make-node.ts";
import type { RunnerOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";
import type { Setup } from "./setup.ts";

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
  return runWith(resolveSetup(options, { overrides: { taskList, parsedCronItems } }));
}

export async function runWith(setup: Setup): Promise<Runner> {
  const cronItems = await cronItemsOf(setup);
  const { node, pool, emitter, services, start } = makeNode(setup, { once: false, isRunner: true });
  attachCron(node, setup, emitter, cronItems);
  if (!(await start())) await pool.promise;

  const stop = async (reason?: string): Promise<void> => pool.gracefulShutdown(reason);
  return {
    stop,
    kill: (reason = "The runner was killed") =>
      Promise.resolve(pool.forcefulShutdown(reason)).then(ignore),
    addJob: async (identifier, payload, spec) => services().addJob(identifier, payload, spec),
    promise: pool.promise,
    events: emitter.events,
    [Symbol.asyncDispose]: stop,
  };
}

/** Runs jobs until none is runnable. Cron does not run. */
export async function runOnce(options: RunnerOptions, taskList?: TaskList): Promise<void> {
  await runOnceWith(resolveSetup(options, { overrides: { taskList } }));
}

export async function runOnceWith(setup: Setup): Promise<void> {
  const { pool, start } = makeNode(setup, { once: true });
  await start();
  await pool.promise;
}

/** Installs the schema, or brings it up to date. */
export async function runMigrations(options: RunnerOptions): Promise<void> {
  await migrateWith(resolveSetup(options));
}

export async function migrateWith({ settings, logger, options }: Setup): Promise<void> {
  const connections = await Connections.prepared(settings, logger, options.pgPool);
  await connections.close(false);
}
