import { ceiling } from "../engines/ceiling.ts";
import { graphileDefault } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { measureDrain } from "../measure/drain.ts";
import { summarise } from "../statistics.ts";
import { compute } from "../workload/compute.js";
import { enter, type Scenario } from "./scenario.ts";

const JOB_MS = 20;

/** Handlers hold their thread, so this is how much of the machine one process can use. */
export const cpuBound: Scenario = {
  name: "cpu-bound",
  unit: "jobs/s",
  plan({ quick }) {
    const count = quick ? 20 : 200;
    const rounds = roundsLasting(JOB_MS);
    const backlog = { task: "compute", count, payload: { rounds } };
    return {
      description: `one process drains ${count} CPU-bound jobs of about ${JOB_MS} ms`,
      entrants: [howdah, graphileDefault, ceiling].map((engine) =>
        enter(engine, (queue, trial) => measureDrain(queue, trial, { backlog })),
      ),
    };
  },
};

/** Jobs do fixed work. One that watched the clock would be credited for time spent off the CPU. */
function roundsLasting(milliseconds: number): number {
  const trialRounds = 20_000;
  const timings = Array.from({ length: 25 }, () => {
    const startedAt = performance.now();
    compute(trialRounds);
    return performance.now() - startedAt;
  });
  // Other work on the machine can only slow a trial, so the fastest is the truest.
  return Math.round((trialRounds * milliseconds) / summarise(timings).min);
}
