import { graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import type { Obstacle } from "../engines/job-table.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { measureDrain } from "../measure/drain.ts";
import { measureIdleLatency } from "../measure/latency.ts";
import { formatCount } from "../report/figure.ts";
import type { Sample, Scenario, Trial } from "./scenario.ts";

export const blocked: Scenario[] = [
  behind("locked-queues", "jobs of 100 locked queues"),
  behind("other-task", "jobs of another task"),
  behind("future", "future jobs at a better priority"),
];

function behind(obstacle: Obstacle, words: string): Scenario {
  return {
    name: `behind-${obstacle}`,
    unit: "jobs/s",
    shownDetails: { latencyMs: "Median latency ms", latencyP99Ms: "p99 ms" },
    plan({ quick }) {
      const [count, blockers] = quick ? [1_000, 5_000] : [100_000, 500_000];
      return {
        description: `drain ${formatCount(count)} empty jobs behind ${formatCount(blockers)} ${words}`,
        entrants: [howdah, graphileTuned].map((engine) => ({
          engine: engine.name,
          label: engine.name,
          description: engine.description,
          runsOnce: engine !== howdah,
          // No run changes the blocked jobs, so an engine's runs share them.
          withRuns: (database, use) =>
            engine.withQueue(database, async (queue) => {
              await queue.table.block(obstacle, blockers);
              // Otherwise autovacuum would work on these during another engine's run.
              await queue.prepare();
              return use((trial) => measure(queue, trial, count, quick));
            }),
        })),
      };
    },
  };
}

async function measure(
  queue: SharedQueue,
  trial: Trial,
  count: number,
  quick: boolean,
): Promise<Sample> {
  await queue.prepare();
  const pings = { warmUp: 50, count: 100, windowMs: quick ? 100 : 1_000 };
  const latency = await measureIdleLatency(queue, trial, pings);
  const drain = { backlog: { task: "empty", count }, windowMs: 3_000 };
  const { value, details } = await measureDrain(queue, trial, drain);
  await queue.table.clear();
  const latencyP99Ms = latency.details.p99 ?? NaN;
  return { value, details: { ...details, latencyMs: latency.value, latencyP99Ms } };
}
