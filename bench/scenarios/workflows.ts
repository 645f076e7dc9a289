import { SCHEMA_PREFIX } from "../engines/engine.ts";
import { howdah } from "../engines/howdah.ts";
import type { SharedQueue } from "../engines/shared-schema.ts";
import { versionOf } from "../engines/version.ts";
import { startProgram } from "../engines/workload.ts";
import { measureDrain } from "../measure/drain.ts";
import { measureIdleLatency } from "../measure/latency.ts";
import { formatCount } from "../report/figure.ts";
import { enter, type Entrant, type Sample, type Scenario, type Trial } from "./scenario.ts";

const PACKAGES = {
  howdah: "../../",
  dbos: "../node_modules/@dbos-inc/dbos-sdk/",
  openworkflow: "../node_modules/openworkflow/",
};
type Name = keyof typeof PACKAGES;
export const WORKFLOW_PEERS: Name[] = ["dbos", "openworkflow"];
const ALL: Name[] = ["howdah", ...WORKFLOW_PEERS];
const MEMORY = { peakResidentMB: "Peak MB" };

/** One process adds the workflows, runs them inline and waits for them. Each engine keeps their results. */
function entrant(engine: Name, measurement: string, size: number, label: string = engine): Entrant {
  return {
    engine,
    label,
    description: `${engine} ${versionOf(new URL(PACKAGES[engine], import.meta.url))}, in one process`,
    withRuns: (database, use) =>
      use(() =>
        database.withSchema(SCHEMA_PREFIX, async (schema) => {
          const program = startProgram("workflows", [engine, measurement, schema, String(size)], {
            DATABASE_URL: database.url,
          });
          await program.finished();
          const { value, ...details } = JSON.parse(program.output().split("\n").at(-1) ?? "") as {
            value: number;
          };
          return { value, details };
        }),
      ),
  };
}

const many: Scenario = {
  name: "workflows-many",
  unit: "workflows/s",
  plan({ quick }) {
    const count = quick ? 50 : 2_000;
    return {
      description: `add and run ${formatCount(count)} workflows of 5 empty steps`,
      entrants: ALL.map((engine) => entrant(engine, "many", count)),
    };
  },
};

const one: Scenario = {
  name: "workflows-one",
  unit: "ms",
  lowerIsBetter: true,
  plan: ({ quick }) => ({
    description: "one workflow of 10 steps, from add to result",
    entrants: ALL.map((engine) => entrant(engine, "one", quick ? 2 : 30)),
  }),
};

export const maps: Scenario[] = [10_000, 100_000].map((full) => ({
  name: `workflows-map-${full}`,
  unit: "jobs/s",
  shownDetails: MEMORY,
  plan({ quick }) {
    const count = quick ? full / 100 : full;
    return {
      description: `add and run ${formatCount(count)} empty children of one map, or as many plain jobs`,
      entrants: [entrant("howdah", "map", count), entrant("howdah", "plain", count, "plain jobs")],
    };
  },
}));

const asleep: Scenario = {
  name: "workflows-asleep",
  unit: "jobs/s",
  shownDetails: { ...MEMORY, latencyMs: "From add to start ms" },
  plan({ quick }) {
    const count = quick ? 1_000 : 100_000;
    const run = (sleepers: number) => (queue: SharedQueue, trial: Trial) =>
      besideSleepers(queue, trial, sleepers, count);
    return {
      description: `drain ${formatCount(count)} empty jobs while as many workflows sleep`,
      entrants: [enter(howdah, run(count)), enter(howdah, run(0), { label: "none asleep" })],
    };
  },
};

/** The sleepers are written as a node leaves them, since running so many would take minutes. */
async function besideSleepers(
  queue: SharedQueue,
  trial: Trial,
  sleepers: number,
  count: number,
): Promise<Sample> {
  const { schema } = queue.table;
  await trial.database.pool.query(`
    with task as (insert into ${schema}._private_tasks (identifier) values ('sleeper') returning id), job as (
      insert into ${schema}._private_jobs (task_id, run_at, flags)
      select id, now() + interval '1 day', '{"howdah.workflow": true}' from task, generate_series(1, ${sleepers})
      returning id, run_at
    )
    insert into ${schema}.howdah_steps (job_id, name, kind, state, wakes_at, started_at)
    select id, 'nap', 'sleep', 'waiting', run_at, now() from job`);
  if (sleepers > 0) await queue.table.setAside();
  const flags = ["--tasks", "variants/sleeper.js"];
  const own: SharedQueue = { ...queue, startWorker: (env) => queue.startWorker(env, { flags }) };
  const latency = await measureIdleLatency(own, trial, {
    warmUp: 100,
    count: 200,
    windowMs: 2_000,
  });
  const { value, details } = await measureDrain(own, trial, { backlog: { task: "empty", count } });
  return { value, details: { ...details, latencyMs: latency.value } };
}

export const workflows: Scenario[] = [many, one, ...maps, asleep];
