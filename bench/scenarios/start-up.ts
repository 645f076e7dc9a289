import { nowMs } from "../clock.ts";
import { graphileDefault } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { summarise } from "../statistics.ts";
import { enter, type Sample, type Scenario } from "./scenario.ts";

export const startUp: Scenario = {
  name: "start-up",
  unit: "ms",
  lowerIsBetter: true,
  plan({ quick }) {
    const launches = quick ? 1 : 3;
    return {
      description: "start and exit with --once, on an empty queue whose schema exists",
      entrants: [howdah, graphileDefault].map((engine) =>
        enter(engine, (queue) => measure(queue, launches)),
      ),
    };
  },
};

async function measure(queue: SharedQueue, launches: number): Promise<Sample> {
  const times: number[] = [];
  while (times.length < launches) {
    const startedAt = nowMs();
    await queue.startWorker({}, { flags: ["--once"] }).finished();
    times.push(nowMs() - startedAt);
  }
  const { median, min, max } = summarise(times);
  return { value: median, details: { launches, min, max } };
}
