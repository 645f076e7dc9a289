import type { QueueLayout } from "../engines/engine.ts";
import { graphileDefault, graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { type Drain, measureDrain } from "../measure/drain.ts";
import { assertQueuesInOrder } from "../measure/queue-order.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Scenario } from "./scenario.ts";

export const queueShapes: Scenario[] = [
  shape("queues-interleaved", "1,000 interleaved queues", () => ({ count: 1_000, run: 1 })),
  shape("queues-runs", "runs of 20 a queue", (jobs) => ({ count: jobs / 20, run: 20 })),
  shape("queues-per-job", "a queue each", (jobs) => ({ count: jobs, run: 1 })),
  shape("queues-hot", "one queue", () => ({ count: 1, run: 1 })),
];

function shape(name: string, words: string, layOut: (jobs: number) => QueueLayout): Scenario {
  return {
    name,
    unit: "jobs/s",
    plan({ quick }) {
      const count = quick ? 2_000 : 20_000;
      const queues = layOut(count);
      const drain: Drain = {
        backlog: { task: "wait", count, queues },
        windowMs: quick ? 300 : 2_000,
        inspect(ledger) {
          assertQueuesInOrder(ledger.readSpans(), queues);
          return {};
        },
      };
      return {
        description: `drain ${formatCount(count)} empty jobs in ${words}`,
        // Batching can slow graphile-worker on named queues, so its default is shown as well.
        entrants: [howdah, graphileDefault, graphileTuned].map((engine) =>
          enter(engine, (queue, trial) => measureDrain(queue, trial, drain), {
            runsOnce: engine === graphileDefault,
          }),
        ),
      };
    },
  };
}
