import { graphileDefault, graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { measureClusterDrain } from "../measure/drain.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Scenario } from "./scenario.ts";

/** The shape of graphile-worker's own performance test. */
export const fourProcesses: Scenario = {
  name: "four-processes",
  unit: "jobs/s",
  plan({ quick }) {
    const count = quick ? 500 : 20_000;
    const drain = { backlog: { task: "empty", count }, processes: 4, slots: 10, windowMs: 3_000 };
    return {
      description: `4 processes, each with -j 10, drain ${formatCount(count)} empty jobs`,
      entrants: [howdah, graphileDefault, graphileTuned].map((engine) =>
        enter(engine, (queue, trial) => measureClusterDrain(queue, trial, drain), {
          runsOnce: engine === graphileDefault,
        }),
      ),
    };
  },
};
