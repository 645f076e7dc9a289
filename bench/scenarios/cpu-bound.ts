import { measureDrain } from "../drain.ts";
import { summarise } from "../statistics.ts";
import { compute } from "../workload/compute.js";
import type { Scenario } from "./scenario.ts";

const JOB_MS = 20;

/** Handlers hold their thread, so this is how much of the machine one process can use. */
export const cpuBound: Scenario = {
  name: "cpu-bound",
  unit: "jobs/s",
  plan({ quick }) {
    const count = quick ? 50 : 600;
    const rounds = roundsLasting(JOB_MS);
    const jobs = Array.from({ length: count }, () => ({ task: "compute", payload: { rounds } }));
    return {
      description: `one process drains ${count} CPU-bound jobs of about ${JOB_MS} ms`,
      parameters: { jobs: count, rounds },
      measure: (trial) => measureDrain(trial, jobs),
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
