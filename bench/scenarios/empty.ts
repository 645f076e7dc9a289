import { measureDrain } from "../drain.ts";
import type { Scenario } from "./scenario.ts";

/** Handlers do nothing, so this is the cost of the queue itself. */
export const empty: Scenario = {
  name: "empty",
  unit: "jobs/s",
  plan({ quick }) {
    const count = quick ? 3_000 : 200_000;
    const jobs = Array.from({ length: count }, () => ({ task: "empty", payload: {} }));
    return {
      description: `one process drains ${count.toLocaleString("en")} empty jobs`,
      parameters: { jobs: count },
      measure: (trial) => measureDrain(trial, jobs),
    };
  },
};
