import { howdah } from "../engines/howdah.ts";
import { measureDrain } from "../measure/drain.ts";
import { residentMB } from "../measure/process-usage.ts";
import { formatCount } from "../report/figure.ts";
import type { Queue } from "../engines/engine.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

/** Neither the rate nor the memory should depend on how many jobs wait, or have been run. */
export const largeBacklog: Scenario = {
  name: "large-backlog",
  unit: "jobs/s",
  shownDetails: { peakResidentMB: "Peak resident MB" },
  plan({ quick }) {
    const count = quick ? 10_000 : 2_000_000;
    return {
      description: `drain ${formatCount(count)} empty jobs`,
      entrants: [enter(howdah, (queue, trial) => measure(queue, trial, count), { runsOnce: true })],
    };
  },
};

function measure(queue: Queue, trial: Trial, count: number): Promise<Sample> {
  const memory: Sample["details"] = {};
  return measureDrain(queue, trial, {
    backlog: { task: "empty", count },
    observe(started, ledger) {
      const [processId] = ledger.readyProcesses();
      for (let tenth = 1; tenth <= (10 * started) / count; tenth++) {
        memory[`residentMBAtTenth${tenth}`] ??= residentMB(processId, "VmRSS");
      }
    },
    inspect: () => memory,
  });
}
