import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import type { Span } from "../ledger.ts";
import { measureBesideBacklog } from "../measure/beside-backlog.ts";
import { roundsLasting } from "../measure/calibration.ts";
import { percentile } from "../statistics.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const [COMPUTE_MS, WAIT_MS] = [300, 50];
const [ARRIVALS, INTERVAL_MS] = [100, 60];

export const urgent: Scenario = {
  name: "urgent-beside-cpu",
  unit: "ms",
  lowerIsBetter: true,
  shownDetails: {
    p90: "p90 ms",
    p99: "p99 ms",
    keptRate: "Share of their rate that CPU-bound jobs keep",
  },
  plan() {
    const rounds = roundsLasting(COMPUTE_MS);
    return {
      description: `from add to end of urgent jobs that wait ${WAIT_MS} ms, beside a backlog that computes for ${COMPUTE_MS} ms`,
      entrants: [enter(howdah, (queue, trial) => measure(queue, trial, rounds))],
    };
  },
};

async function measure(queue: SharedQueue, trial: Trial, rounds: number): Promise<Sample> {
  const { alone, beside, arrivals } = await measureBesideBacklog(queue, trial, {
    backlog: { task: "compute", count: 10_000, payload: { rounds, isTimed: true } },
    worker: {},
    aloneMs: ARRIVALS * INTERVAL_MS,
    arrivals: ARRIVALS,
    intervalMs: INTERVAL_MS,
    add: (n) => queue.table.addOne("wait", { n, ms: WAIT_MS }, -10),
  });
  const ends = arrivals.map(({ end }) => end);
  return {
    value: percentile(ends, 0.5),
    details: {
      p90: percentile(ends, 0.9),
      p99: percentile(ends, 0.99),
      keptRate: rateOf(beside) / rateOf(alone),
    },
  };
}

/** From the first start to the last end, since a fixed window would cut few long jobs unevenly. */
function rateOf(spans: Span[]): number {
  const [starts, ends] = [spans.map(({ start }) => start), spans.map(({ end }) => end)];
  return spans.length / (Math.max(...ends) - Math.min(...starts));
}
