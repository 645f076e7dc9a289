import type { Engine } from "./engine.ts";
import { graphileDefault } from "./graphile-worker.ts";
import { startProgram } from "./workload.ts";

const BATCH_SIZE = 2_000;

/** What the table itself costs: no engine on graphile-worker's schema can do much less work. */
export const floor: Engine = {
  name: "floor",
  description: `bare SQL on graphile-worker's schema, one connection, no handler: one statement leases ${BATCH_SIZE} jobs and deletes the last ${BATCH_SIZE}`,
  withQueue: (database, use) =>
    graphileDefault.withQueue(database, (queue) =>
      use({
        ...queue,
        startWorker: (env) =>
          startProgram("floor", [queue.table.schema, String(BATCH_SIZE)], {
            ...env,
            DATABASE_URL: database.url,
          }),
      }),
    ),
};
