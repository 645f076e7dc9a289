import type { Queryable } from "../../db/database.ts";
import { prune } from "../../db/upkeep.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";
import type { TaskCatalog } from "../task-catalog.ts";
import { BREATHER_MS, chore } from "./chore.ts";

const [MIN_INTERVAL_MS, MAX_INTERVAL_MS] = [1_000, 60_000];

/** Deletes expired history, and whatever else has served its purpose. */
export function historyPruner(context: NodeContext, db: Queryable, catalog: TaskCatalog): Service {
  const keepTimes = (): number[] =>
    catalog.tasks
      .flatMap(({ handling, policy }) => [handling.keepMs, policy?.uniqueWithinMs ?? 0])
      .filter((ms) => ms > 0);
  const loop = chore("prune the history", context, async () => {
    if (await prune(db)) return BREATHER_MS;
    return Math.max(MIN_INTERVAL_MS, Math.min(MAX_INTERVAL_MS, ...keepTimes().map((ms) => ms / 2)));
  });
  context.events.on("tasksLoaded", () => loop.hurry());
  return {
    // A node that keeps history may not live for long.
    start: () => loop.start(keepTimes().length > 0 ? 0 : Math.random() * MAX_INTERVAL_MS),
    stop: () => loop.stop(),
  };
}
