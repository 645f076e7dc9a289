import { existsSync } from "node:fs";

import { checkCleanupTasks } from "../client/cleanup.ts";
import { migrateWith, runOnceWith, runWith } from "../graphile/runner.ts";
import type { Setup } from "../graphile/setup.ts";
import { discoverTasks, taskPathOf } from "../tasks/discover.ts";
import { loadTasks } from "../tasks/load.ts";

export interface Modes {
  readonly once?: true;
  readonly schemaOnly?: true;
  readonly cleanup?: string;
}

export async function work(setup: Setup, modes: Modes): Promise<void> {
  if (modes.schemaOnly) {
    await migrateWith(setup);
    setup.logger.info("The schema is up to date");
  } else if (modes.cleanup !== undefined) {
    await cleanUp(setup, modes.cleanup);
  } else if (modes.once) {
    await runOnceWith(setup);
  } else {
    const runner = await runWith(setup);
    await runner.promise;
  }
}

async function cleanUp(setup: Setup, list: string): Promise<void> {
  const tasks = checkCleanupTasks(list.split(",").map((task) => task.trim()));
  const { settings, logger } = setup;
  const { utilsWith } = await import("../graphile/worker-utils.ts");
  const utils = await utilsWith(setup);
  try {
    // graphile-worker nodes that are running would not notice if their tasks got new ids.
    const hasTasks = tasks.includes("GC_TASK_IDENTIFIERS") && existsSync(taskPathOf(settings));
    const handlers = await loadTasks(hasTasks ? await discoverTasks(settings, logger) : []);
    await utils.cleanup({ tasks, taskIdentifiersToKeep: [...handlers.keys()] });
    logger.info(`Done: ${tasks.join(", ")}`);
  } finally {
    await utils.release();
  }
}
