import { existsSync } from "node:fs";

import { checkCleanupTasks } from "../client/cleanup.ts";
import { startNode } from "../api/prepare-node.ts";
import { migrateWith } from "../api/runner.ts";
import type { Setup } from "../api/setup.ts";
import { loadTaskFolder } from "../api/task-list.ts";
import { taskPathOf } from "../tasks/discover.ts";
import { tracingFor } from "../tracing/tracing.ts";

export interface Modes {
  readonly once?: true;
  readonly schemaOnly?: true;
  readonly cleanup?: string;
}

export async function work(setup: Setup, modes: Modes): Promise<void> {
  if (modes.schemaOnly) {
    await migrateWith(setup, { isPatient: true });
    setup.logger.info("The schema is up to date");
  } else if (modes.cleanup !== undefined) {
    await cleanUp(setup, modes.cleanup);
  } else {
    const { finished } = await startNode(setup, modes.once === true);
    await finished().finally(() => tracingFor(setup.settings, setup.logger)?.close());
  }
}

async function cleanUp(setup: Setup, list: string): Promise<void> {
  const tasks = checkCleanupTasks(list.split(",").map((task) => task.trim()));
  const { settings, logger } = setup;
  const { utilsWith } = await import("../api/worker-utils.ts");
  const utils = await utilsWith(setup);
  try {
    // graphile-worker nodes that are running would not notice if their tasks got new ids.
    const hasTasks = tasks.includes("GC_TASK_IDENTIFIERS") && existsSync(taskPathOf(settings));
    const names = hasTasks ? (await loadTaskFolder(setup)).keys() : [];
    await utils.cleanup({ tasks, taskIdentifiersToKeep: [...names] });
    logger.info(`Done: ${tasks.join(", ")}`);
  } finally {
    await utils.release();
  }
}
