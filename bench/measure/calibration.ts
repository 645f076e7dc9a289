import { summarise } from "../statistics.ts";
import { compute } from "../workload/compute.js";

/** Jobs do fixed work. One that watched the clock would be credited for time spent off the CPU. */
export function roundsLasting(milliseconds: number): number {
  const trialRounds = 20_000;
  const timings = Array.from({ length: 25 }, () => {
    const startedAt = performance.now();
    compute(trialRounds);
    return performance.now() - startedAt;
  });
  // Other work on the machine can only slow a trial, so the fastest is the truest.
  return Math.round((trialRounds * milliseconds) / summarise(timings).min);
}
