import { graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import { type SharedQueue, SLOTS } from "../engines/shared-schema.ts";
import { measureDrain } from "../measure/drain.ts";
import { formatCount } from "../report/figure.ts";
import { mean } from "../statistics.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const JOB_MS = 20;

/** Handlers wait on a timer, so this is how full the slots are kept. */
export const ioBound: Scenario = {
  name: "io-bound",
  unit: "jobs/s",
  shownDetails: {
    handlerMs: "Mean handler ms",
    shareOfNominal: `Share of ${SLOTS} ÷ ${JOB_MS} ms`,
    shareOfMeasured: `Share of ${SLOTS} ÷ mean handler`,
  },
  plan({ quick }) {
    const count = SLOTS * (quick ? 10 : 125);
    return {
      description: `drain ${formatCount(count)} jobs that each wait ${JOB_MS} ms`,
      entrants: [howdah, graphileTuned].map((engine) =>
        enter(engine, (queue, trial) => measure(queue, trial, count)),
      ),
    };
  },
};

async function measure(queue: SharedQueue, trial: Trial, count: number): Promise<Sample> {
  const { value, details } = await measureDrain(queue, trial, {
    backlog: { task: "wait", count, payload: { ms: JOB_MS } },
    inspect: (ledger) => ({
      handlerMs: mean(ledger.readSpans().map(({ start, end }) => end - start)),
    }),
  });
  const shareAt = (jobMs = NaN): number => value / ((SLOTS * 1000) / jobMs);
  const shares = { shareOfNominal: shareAt(JOB_MS), shareOfMeasured: shareAt(details.handlerMs) };
  return { value, details: { ...details, ...shares } };
}
