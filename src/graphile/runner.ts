import { addJob } from "../client/add-jobs.ts";
import { Connections } from "../db/connections.ts";
import type { AddJobFunction, TaskList } from "../tasks/types.ts";
import { makeNode } from "./make-node.ts";
import type { RunnerOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";
import type { Setup } from "./setup.ts";

export interface Runner {
  /** Lets running jobs finish, within `shutdownTimeout`. */
  stop: (reason?: string) => Promise<void>;
  /** Stops running jobs now, and gives them back to the queue. */
  kill: (reason?: string) => Promise<void>;
  addJob: AddJobFunction;
  /** Settles once the runner has stopped. It rejects if the runner could not do its work. */
  promise: Promise<void>;
}

/** Starts a node, and resolves once it is taking jobs. */
export async function run(options: RunnerOptions, taskList?: TaskList): Promise<Runner> {
  const setup = resolveSetup(options);
  const node = makeNode(setup, { once: false, taskList: taskList ?? options.taskList });
  await node.start();
  const producer = { db: node.link.chores, useNodeTime: setup.settings.useNodeTime };
  return {
    stop: () => node.stop(),
    kill: () => node.kill(),
    addJob: (identifier, payload, spec) => addJob(producer, identifier, payload, spec),
    promise: node.finished.then(),
  };
}

/** Runs jobs until none is runnable. */
export async function runOnce(options: RunnerOptions, taskList?: TaskList): Promise<void> {
  const node = makeNode(resolveSetup(options), {
    once: true,
    taskList: taskList ?? options.taskList,
  });
  await node.start();
  await node.finished;
}

/** Installs the schema, or brings it up to date. */
export async function runMigrations(options: RunnerOptions): Promise<void> {
  await migrateWith(resolveSetup(options));
}

export async function migrateWith({ settings, logger, options }: Setup): Promise<void> {
  const connections = new Connections(settings, logger, options.pgPool);
  try {
    await connections.prepareSchemaApart();
  } finally {
    await connections.close(false);
  }
}
