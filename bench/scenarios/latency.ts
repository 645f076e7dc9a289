import { setTimeout as sleep } from "node:timers/promises";

import { graphileDefault, graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { measureIdleLatency, measureLatency, type Producer } from "../measure/latency.ts";
import { enter, type Scenario } from "./scenario.ts";

const PING_INTERVAL_MS = 20;
const shownDetails = { min: "Least ms", mean: "Mean ms", p99: "p99 ms", max: "Most ms" };

export const latency: Scenario = {
  name: "latency",
  unit: "ms",
  lowerIsBetter: true,
  shownDetails,
  plan({ quick }) {
    const pings = { warmUp: quick ? 10 : 100, count: quick ? 20 : 300, windowMs: 5_000 };
    return {
      description: `from add to start on an idle worker, ${pings.count} jobs after ${pings.warmUp} to warm up`,
      entrants: [howdah, graphileDefault, graphileTuned].map((engine) =>
        enter(engine, (queue, trial) => measureIdleLatency(queue, trial, pings)),
      ),
    };
  },
};

export const besideLongJob: Scenario = {
  name: "beside-long-job",
  unit: "ms",
  lowerIsBetter: true,
  shownDetails,
  plan({ quick }) {
    const longMs = quick ? 200 : 1_000;
    return {
      description: `from add to start of short jobs, while one job holds a CPU for ${longMs} ms`,
      entrants: [howdah, graphileDefault].map((engine) =>
        enter(engine, (queue, trial) =>
          measureLatency(queue, trial, (producer) => pingBesideLongJob(producer, longMs)),
        ),
      ),
    };
  },
};

/** Pings keep coming whether or not earlier ones have started, and stop before the long job does. */
async function pingBesideLongJob(producer: Producer, longMs: number): Promise<void> {
  await producer.pingInTurn(20, longMs);
  await producer.send("spin", { ms: longMs });
  await producer.allStarted();
  producer.endWarmUp();
  const lastPingAt = performance.now() + 0.9 * longMs;
  while (performance.now() < lastPingAt) {
    await producer.send("ping");
    await sleep(PING_INTERVAL_MS);
  }
  await producer.allStarted();
}
