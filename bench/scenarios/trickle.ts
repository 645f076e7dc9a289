import type { Backlog } from "../engines/engine.ts";
import { graphileTuned } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { withCopies } from "../engines/workload.ts";
import { measureLatency, type Producer, steadily } from "../measure/latency.ts";
import { databaseCpuMs } from "../measure/process-usage.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";
import { overTasks } from "./workload.ts";

const [INTERVAL_MS, JOB_MS, SLOTS] = [10, 20, 10];

interface Surroundings {
  tasks: number;
  nodes?: number;
  /** Due tomorrow. */
  future?: Backlog;
}

/** How most queues live: jobs come one at a time, and the node is mostly idle. */
export const trickles: Scenario[] = [
  trickle("trickle", "", { tasks: 1 }),
  trickle("trickle-many-tasks", ", while 200 tasks have jobs due tomorrow", {
    tasks: 200,
    future: { task: "wait", count: 2_000, shapeOf: () => ({ state: "future" }) },
  }),
  trickle("trickle-many-priorities", ", while 8,000 priorities have jobs due tomorrow", {
    tasks: 1,
    future: {
      task: "wait",
      count: 8_000,
      shapeOf: (n) => ({ state: "future", priority: n - 4_000 }),
    },
  }),
];

/** The same with more nodes than the work needs. */
export const clusterTrickles: Scenario[] = [12, 32].map((nodes) =>
  trickle(`trickle-${nodes}-nodes`, `, to ${nodes} nodes`, { tasks: 1, nodes }),
);

function trickle(name: string, words: string, surroundings: Surroundings): Scenario {
  return {
    name,
    unit: "ms",
    lowerIsBetter: true,
    shownDetails: { p99: "p99 ms", databaseCpuUsPerJob: "PostgreSQL CPU µs/job" },
    plan: ({ quick }) => ({
      description: `from add to start, at 100 adds a second${words}`,
      entrants: [howdah, graphileTuned].map((engine) =>
        enter(engine, (queue, trial) => measure(queue, trial, surroundings, quick ? 10 : 300)),
      ),
    }),
  };
}

async function measure(
  queue: SharedQueue,
  trial: Trial,
  { tasks, future, nodes }: Surroundings,
  count: number,
): Promise<Sample> {
  if (future) {
    await queue.add(overTasks(future, tasks));
    await queue.table.setAside();
  }
  await queue.prepare();
  let cpuMs = NaN;
  const produce = async (producer: Producer): Promise<void> => {
    // Many processes on few cores take seconds to compile their code.
    await addSteadily(producer, nodes ? 2 * count : count / 3);
    producer.endWarmUp();
    const before = await databaseCpuMs(trial.database);
    await addSteadily(producer, count);
    cpuMs = (await databaseCpuMs(trial.database)) - before;
  };
  const { value, details } = await withCopies("wait", tasks, (cwd) =>
    measureLatency(
      { ...queue, startWorker: (env) => queue.startWorker(env, { slots: SLOTS, cwd }) },
      trial,
      produce,
      nodes,
    ),
  );
  return { value, details: { ...details, databaseCpuUsPerJob: (cpuMs * 1000) / count } };
}

function addSteadily(producer: Producer, count: number): Promise<void> {
  return steadily(count, INTERVAL_MS, () => producer.send("wait", { ms: JOB_MS }));
}
