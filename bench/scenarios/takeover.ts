import { setTimeout as sleep } from "node:timers/promises";

import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import type { Ledger } from "../ledger.ts";
import { measureLatency, type Producer, steadily } from "../measure/latency.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

const [NODES, SLOTS, INTERVAL_MS, JOBS] = [12, 10, 10, 100];
/** For the last job's result to be written: a lost node's own jobs wait for its lease timeout. */
const SETTLING_MS = 70;

type Mishap = (producer: Producer) => Promise<void>;

const lose =
  (signal: "SIGKILL" | "SIGSTOP"): Mishap =>
  async ({ workers, ledger, ...producer }) => {
    await producer.allStarted();
    await sleep(SETTLING_MS);
    workers.lose(processOfLatestJob(ledger), signal);
  };

const MISHAPS: Record<string, Mishap> = {
  killed: lose("SIGKILL"),
  frozen: lose("SIGSTOP"),
  full: (producer) => steadily(3 * SLOTS, INTERVAL_MS, () => producer.send("wait", { ms: 1_500 })),
};

export const takeovers: Scenario[] = Object.entries(MISHAPS).map(([name, mishap]) => ({
  name: `takeover-${name}`,
  unit: "ms",
  lowerIsBetter: true,
  plan: () => ({
    description: `the longest wait, once the one of ${NODES} nodes that takes a trickle is ${name}`,
    entrants: [enter(howdah, (queue, trial) => measure(queue, trial, mishap))],
  }),
}));

async function measure(queue: SharedQueue, trial: Trial, mishap: Mishap): Promise<Sample> {
  const produce = async (producer: Producer): Promise<void> => {
    await steadily(JOBS, INTERVAL_MS, () => producer.send("ping"));
    producer.endWarmUp();
    await mishap(producer);
    await steadily(JOBS, INTERVAL_MS, () => producer.send("ping"));
  };
  const { value, details } = await measureLatency(
    { ...queue, startWorker: (env) => queue.startWorker(env, { slots: SLOTS }) },
    trial,
    produce,
    NODES,
  );
  return { value: details.max ?? NaN, details: { ...details, median: value } };
}

function processOfLatestJob(ledger: Ledger): number {
  const latest = ledger.countStarts() - 1;
  const record = ledger.read().find(({ jobNumbers }) => jobNumbers.includes(latest));
  if (record === undefined) throw new Error("no worker has recorded the latest job");
  return record.processId;
}
