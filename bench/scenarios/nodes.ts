import type pg from "pg";

import { graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { type SharedQueue, SLOTS } from "../engines/shared-schema.ts";
import type { Ledger } from "../ledger.ts";
import { measureClusterDrain } from "../measure/drain.ts";
import { steadily } from "../measure/latency.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const CONNECTIONS_PER_NODE = 5;
const SPREAD_NODES = 4;

/** All nodes share the machine with the database, so this shows contention, not added capacity. */
export const nodeDrains: Scenario[] = [4, 16].map((processes) => ({
  name: `nodes-${processes}`,
  unit: "jobs/s",
  shownDetails: { databaseCpuUsPerJob: "PostgreSQL CPU µs/job" },
  async plan({ database, quick }) {
    const backlog = { task: "empty", count: quick ? 1_000 : 200_000 };
    const fits = processes * CONNECTIONS_PER_NODE <= (await freeConnections(database.pool));
    return {
      description: `${processes} nodes drain ${formatCount(backlog.count)} empty jobs`,
      entrants: (fits ? [howdah, graphileTuned] : []).map((engine) =>
        enter(engine, (queue, trial) => measureClusterDrain(queue, trial, { backlog, processes })),
      ),
      notes: fits ? [] : ["Skipped: max_connections leaves too few."],
    };
  },
}));

/**
 * A node that takes more slow jobs than it can start leaves the others idle. The burst follows a trickle of
 * notifications, which Howdah's nodes leave to one of them.
 */
export const spread: Scenario = {
  name: "spread",
  unit: "× even share",
  lowerIsBetter: true,
  shownDetails: { drainMs: "Drain ms" },
  plan({ quick }) {
    const [count, jobMs] = [SPREAD_NODES * SLOTS * (quick ? 1 : 4), quick ? 100 : 250];
    return {
      description: `the busiest of ${SPREAD_NODES} nodes' part of ${count} jobs that each wait ${jobMs} ms`,
      entrants: [howdah, graphileTuned].map((engine) =>
        enter(engine, (queue, trial) => measureSpread(queue, trial, count, jobMs), {
          runsOnce: engine !== howdah,
        }),
      ),
    };
  },
};

async function measureSpread(
  queue: SharedQueue,
  trial: Trial,
  count: number,
  ms: number,
): Promise<Sample> {
  const { details } = await measureClusterDrain(queue, trial, {
    backlog: { task: "wait", count, payload: { ms } },
    processes: SPREAD_NODES,
    beforehand: () => steadily(50, 10, () => queue.table.announce(1)),
    inspect(ledger) {
      const counts = jobsByProcess(ledger);
      return { mostJobs: Math.max(...counts), fewestJobs: Math.min(...counts) };
    },
  });
  return { value: (details.mostJobs ?? NaN) / (count / SPREAD_NODES), details };
}

function jobsByProcess(ledger: Ledger): number[] {
  const records = ledger.read();
  return ledger
    .readyProcesses()
    .map((id) =>
      records
        .filter(({ processId }) => processId === id)
        .reduce((sum, { jobNumbers }) => sum + jobNumbers.length, 0),
    );
}

async function freeConnections(pool: pg.Pool): Promise<number> {
  const { rows } = await pool.query<{ free: string }>(`
    select current_setting('max_connections')::int
         - current_setting('superuser_reserved_connections')::int - count(*) as free
    from pg_stat_activity where datid is not null`);
  return Number(rows[0]?.free);
}
