// Runs one measurement of one workflow engine in this process, and prints it as JSON.
import { setTimeout as sleep } from "node:timers/promises";

const [engine, measurement, schema, size] = process.argv.slice(2);
const url = process.env.DATABASE_URL;
const SLOTS = 24;
const POLL_MS = 2;

let stepsRun = 0;
const emptyStep = async () => void stepsRun++;
const names = (count) => Array.from({ length: count }, (_, n) => `step ${n}`);

/** Each gives `start(steps)`, which resolves once the workflow is stored, with a way to ask if it has ended. */
const ENGINES = {
  async howdah() {
    const { defineTask, defineWorkflow, Logger, makeWorkerUtils, run } =
      await import("../../../dist/index.js");
    const flow = defineWorkflow("flow", {
      keepCompleted: "1h",
      async run({ steps }, { step }) {
        for (const name of names(steps)) await step.run(name, emptyStep);
      },
    });
    const child = defineTask("child", { run: () => void stepsRun++ });
    const fan = defineWorkflow("fan", {
      keepCompleted: "1h",
      run: async ({ children }, { step }) =>
        (await step.map("all", child, new Array(children).fill({}))).length,
    });
    const options = { connectionString: url, schema, logger: new Logger(() => () => {}) };
    await run({ ...options, concurrency: SLOTS, taskList: { flow, fan, child } });
    const utils = await makeWorkerUtils(options);
    const ask = (sql, ...values) => utils.withPgClient((client) => client.query(sql, values));
    const add = async (task, payload) => {
      const { id } = await utils.addJob(task, payload);
      return async () =>
        (await ask(`select from ${schema}.howdah_history where id = $1`, id)).rowCount > 0;
    };
    return {
      start: (steps) => add(flow, { steps }),
      map: (children) => add(fan, { children }),
      async plain(count) {
        for (let left = count; left > 0; left -= 2_000) {
          await utils.addJobs(
            new Array(Math.min(left, 2_000)).fill({ identifier: child, payload: {} }),
          );
        }
        return async () =>
          stepsRun >= count &&
          (await ask(`select from ${schema}._private_jobs limit 1`)).rowCount === 0;
      },
    };
  },

  // Started directly, which is its fastest way: no queue, and no bound on how many run at once.
  async dbos() {
    const { DBOS } = await import("@dbos-inc/dbos-sdk");
    const flow = DBOS.registerWorkflow(
      async (steps) => {
        for (const name of names(steps)) await DBOS.runStep(emptyStep, { name });
      },
      { name: "flow" },
    );
    DBOS.setConfig({
      name: "bench",
      systemDatabaseUrl: url,
      systemDatabaseSchemaName: schema,
      logLevel: "error",
      runAdminServer: false,
    });
    await DBOS.launch();
    return {
      async start(steps) {
        const handle = await DBOS.startWorkflow(flow)(steps);
        return () => handle.getResult().then(() => true);
      },
    };
  },

  async openworkflow() {
    const { OpenWorkflow } = await import("openworkflow");
    const { BackendPostgres } = await import("openworkflow/postgres");
    const backend = await BackendPostgres.connect(url, { schema });
    const client = new OpenWorkflow({ backend });
    const flow = client.defineWorkflow({ name: "flow" }, async ({ input, step }) => {
      for (const name of names(input.steps)) await step.run({ name }, emptyStep);
    });
    await client.newWorker({ concurrency: SLOTS }).start();
    return {
      async start(steps) {
        const workflowRunId = (await flow.run({ steps })).workflowRun.id;
        // Its own wait polls once a second.
        return async () => (await backend.getWorkflowRun({ workflowRunId })).status === "completed";
      },
    };
  },
};

async function until(hasEnded, pollMs = POLL_MS) {
  while (!(await hasEnded())) await sleep(pollMs);
}

async function timed(expectedSteps, work) {
  stepsRun = 0;
  const began = performance.now();
  await work();
  if (stepsRun !== expectedSteps) throw new Error(`${stepsRun} of ${expectedSteps} steps ran`);
  return performance.now() - began;
}

const MEASUREMENTS = {
  async many({ start }, count) {
    const ms = await timed(5 * count, async () => {
      const checks = await Promise.all(Array.from({ length: count }, () => start(5)));
      await until(() => stepsRun >= 5 * count);
      // The others ended earlier.
      await Promise.all(checks.slice(-2 * SLOTS).map((check) => until(check)));
    });
    return { value: (1000 * count) / ms };
  },
  async one({ start }, count) {
    const times = [];
    for (let round = 0; round < count; round++)
      times.push(await timed(10, async () => until(await start(10))));
    const warm = times.slice(count >> 1).sort((a, b) => a - b);
    return { value: warm[warm.length >> 1] };
  },
  map: async ({ map }, count) => ({
    value: (1000 * count) / (await timed(count, async () => until(await map(count), 10))),
  }),
  plain: async ({ plain }, count) => ({
    value: (1000 * count) / (await timed(count, async () => until(await plain(count), 10))),
  }),
};

const result = await MEASUREMENTS[measurement](await ENGINES[engine](), Number(size));
console.log(JSON.stringify({ ...result, peakResidentMB: process.resourceUsage().maxRSS / 1000 }));
process.exit(0);
