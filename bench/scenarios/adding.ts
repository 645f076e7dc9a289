import { graphileDefault } from "../engines/graphile-worker.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { startProgram } from "../engines/workload.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Sample, type Scenario, type Trial } from "./scenario.ts";

interface Adding {
  count: number;
  callers: number;
  batchSize: number;
}

export const addInBulk = adding("add-bulk", "through addJobs, 1,000 a call", {
  count: 40_000,
  callers: 1,
  batchSize: 1_000,
});

export const addSingly = adding("add-singly", "through addJob, from 100 concurrent callers", {
  count: 5_000,
  callers: 100,
  batchSize: 1,
});

/** Each library adds to the schema that it installs, so Howdah pays for its further indexes. */
function adding(name: string, words: string, full: Adding): Scenario {
  return {
    name,
    unit: "jobs/s",
    plan({ quick }) {
      const work = quick ? { ...full, count: full.count / 10 } : full;
      return {
        description: `add ${formatCount(work.count)} jobs ${words}`,
        entrants: [howdah, graphileDefault].map((engine) =>
          enter(engine, (queue, trial) => measure(queue, trial, work)),
        ),
      };
    },
  };
}

async function measure(queue: SharedQueue, { database }: Trial, work: Adding): Promise<Sample> {
  await queue.prepare();
  const warmUp = work.count / 10;
  const order = { ...work, warmUp, library: queue.library, schema: queue.table.schema };
  const adder = startProgram("adder", [JSON.stringify(order)], { DATABASE_URL: database.url });
  await adder.finished();

  const [stored, added] = [await queue.countUnfinished(), warmUp + work.count];
  if (stored !== added) throw new Error(`${added} jobs were added, but ${stored} were stored`);
  const elapsedMs = Number(/elapsed (\S+)/.exec(adder.output())?.[1]);
  return { value: work.count / (elapsedMs / 1000), details: { elapsedMs } };
}
