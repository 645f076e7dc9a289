import type { Queryable } from "../../db/database.ts";
import { sweepDeadLetters } from "../../db/upkeep.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";
import type { TaskCatalog } from "../task-catalog.ts";
import { BREATHER_MS, chore } from "./chore.ts";

/** Moves to the dead letters the jobs that a stock node or a crash left without attempts. */
export function deadLetterMover(
  context: NodeContext,
  db: Queryable,
  catalog: TaskCatalog,
): Service {
  const { deadLetter, leaseTimeout } = context.settings;
  const move = async (): Promise<number> => {
    const wanted = catalog.tasks.map(
      ({ name, handling }) => [name, handling.onFailure === "dead-letter"] as const,
    );
    if (!deadLetter && !wanted.some(([, isWanted]) => isWanted)) return Infinity;
    const hasMore = await sweepDeadLetters(db, Object.fromEntries(wanted), deadLetter);
    return hasMore ? BREATHER_MS : leaseTimeout / 3;
  };
  const loop = chore("sweep dead letters", context, move);
  context.events.on("jobsRecovered", () => loop.hurry());
  context.events.on("tasksLoaded", () => loop.hurry());
  return { start: async () => loop.start(await move()), stop: () => loop.stop() };
}
