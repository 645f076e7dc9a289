import type { NodeContext } from "../coordinator/context.ts";
import { chore } from "../coordinator/maintenance/chore.ts";
import type { TaskCatalog } from "../coordinator/task-catalog.ts";
import type { Queryable } from "../db/database.ts";
import { cancelUnwanted, SWEEP_START, sweepWorkflows } from "../db/workflows.ts";
import type { Service } from "../support/service.ts";

/** Between the pages of a long table. */
const NEXT_PAGE_MS = 1_000;

/** Runs howdah_sweep_workflows, on a node that has a workflow. */
export function workflowSweeper(
  context: NodeContext,
  db: Queryable,
  catalog: TaskCatalog,
): Service {
  const intervalMs = context.settings.leaseTimeout / 3;
  let place = SWEEP_START;
  const sweep = async (): Promise<number> => {
    if (!catalog.tasks.some(({ policy }) => policy?.workflow)) return Infinity;
    place = await sweepWorkflows(db, place);
    if (await cancelUnwanted(db)) return 0;
    return place.every((id) => id === "0") ? intervalMs : Math.min(intervalMs, NEXT_PAGE_MS);
  };
  const loop = chore("sweep workflows", context, sweep);
  context.events.on("tasksLoaded", () => loop.hurry());
  // A node that runs once needs the first sweep before its first lease. The loop reports a failure.
  return { start: async () => loop.start(await sweep().catch(() => 0)), stop: () => loop.stop() };
}
