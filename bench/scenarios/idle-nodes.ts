import { setTimeout as sleep } from "node:timers/promises";

import { graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { withLedger } from "../ledger.ts";
import { steadily } from "../measure/latency.ts";
import { databaseCpuMs } from "../measure/process-usage.ts";
import { withWorkers } from "../measure/workers.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const NODES = 32;
/** Long enough for each connection to have planned its statements. */
const [WARM_UP_MS, WINDOW_MS] = [6_000, 10_000];
const [NOTIFICATIONS, INTERVAL_MS] = [500, 10];

/** The two costs that grow with the number of nodes, and not with their work. */
export const idleNodes: Scenario = {
  name: "idle-nodes",
  unit: "ms/s",
  lowerIsBetter: true,
  shownDetails: { usPerNotification: "µs for each notification", connections: "Connections" },
  plan: () => ({
    description: `PostgreSQL's CPU for each of ${NODES} nodes that have nothing to do`,
    entrants: [howdah, graphileTuned].map((engine) => enter(engine, measure, { runsOnce: true })),
  }),
};

function measure(queue: SharedQueue, { database, signal }: Trial): Promise<Sample> {
  const cpuMsEach = async (during: () => Promise<unknown>): Promise<number> => {
    const before = await databaseCpuMs(database);
    await during();
    return ((await databaseCpuMs(database)) - before) / NODES;
  };
  // A removal's, which reaches every node and makes none look for jobs.
  const notify = (): Promise<unknown> =>
    database.pool.query(`notify "jobs:insert", '{"count":-1}'`);

  return withLedger((ledger) =>
    withWorkers(
      { count: NODES, start: () => queue.startWorker(ledger.env), signal },
      async (workers) => {
        await workers.ready(ledger);
        await sleep(WARM_UP_MS);
        const idleShare = (await cpuMsEach(() => sleep(WINDOW_MS))) / WINDOW_MS;
        const notifiedMs = await cpuMsEach(() => steadily(NOTIFICATIONS, INTERVAL_MS, notify));
        const { rowCount } = await database.pool.query(
          "select from pg_stat_activity where datname = current_database()",
        );
        return {
          value: 1000 * idleShare,
          details: {
            usPerNotification: 1000 * (notifiedMs / NOTIFICATIONS - idleShare * INTERVAL_MS),
            connections: ((rowCount ?? NaN) - database.pool.totalCount) / NODES,
          },
        };
      },
    ),
  );
}
