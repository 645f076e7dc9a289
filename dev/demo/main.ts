// `npm start`: two Howdah nodes work through a mix of jobs on a scratch database.
import { setTimeout as sleep } from "node:timers/promises";

import { HOWDAH_CLI, type NodeProcess, startNodeProcess } from "../node-process.ts";
import { showProgress } from "../progress.ts";
import { type ScratchDatabase, withScratchDatabase } from "../scratch-database.ts";
import { runScript } from "../script.ts";
import { planJobs } from "./jobs.ts";
import { type DemoQueue, demoQueue } from "./queue.ts";
import { assertEachRanOnce, formatSummary } from "./summary.ts";
import { withWebhookServer } from "./webhook-server.ts";

const NODE_NAMES = ["node-1", "node-2"];
const NODE_ARGS = ["--jobs", "8", "--threads", "2"];
const STALL_TIMEOUT_MS = 20_000;

await runScript("demo", (signal) =>
  withScratchDatabase(process.env.DATABASE_URL, (database) =>
    database.withSchema("howdah_demo", (schema) =>
      withWebhookServer((webhookUrl) => demonstrate(database, schema, webhookUrl, signal)),
    ),
  ),
);

async function demonstrate(
  database: ScratchDatabase,
  schema: string,
  webhookUrl: string,
  signal: AbortSignal,
): Promise<void> {
  const howdah = (name: string, args: string[]): NodeProcess =>
    startNodeProcess({
      name,
      script: HOWDAH_CLI,
      args: ["--schema", schema, ...args],
      cwd: import.meta.dirname,
      env: { DATABASE_URL: database.url, DEMO_SCHEMA: schema, DEMO_NODE: name },
    });

  console.log(`Using ${database.description}, in the scratch schema ${schema}`);
  await howdah("howdah --schema-only", ["--schema-only"]).finished();

  const queue = demoQueue(database.pool, schema);
  const jobs = planJobs(webhookUrl);
  await queue.createRunLog();
  const jobIds = await queue.add(jobs);
  console.log(`Added ${jobs.length} jobs for the tasks in dev/demo/tasks`);

  console.log(`Starting ${NODE_NAMES.length} nodes, each as: howdah ${NODE_ARGS.join(" ")}`);
  const nodes = NODE_NAMES.map((name) => howdah(name, NODE_ARGS));
  try {
    await watchUntilEmpty(queue, jobs.length, nodes, signal);
    await Promise.all(nodes.map((node) => node.stop()));
  } finally {
    await Promise.all(nodes.map((node) => node.kill()));
  }

  const runs = await queue.runs();
  assertEachRanOnce(jobIds, runs);
  console.log(`\n${formatSummary(runs)}`);
}

async function watchUntilEmpty(
  queue: DemoQueue,
  total: number,
  nodes: NodeProcess[],
  signal: AbortSignal,
): Promise<void> {
  const progress = showProgress("Finished", 1_000);
  let left = total;
  let advancedAt = performance.now();
  try {
    while (left > 0) {
      await sleep(100, undefined, { signal });
      for (const node of nodes) node.assertRunning();

      const status = await queue.status();
      if (status.failure) throw new Error(`a job failed: ${status.failure}`);
      if (status.left < left) advancedAt = performance.now();
      if (performance.now() - advancedAt > STALL_TIMEOUT_MS) {
        const logs = nodes.map((node) => node.output()).join("\n");
        throw new Error(`no job has finished for ${STALL_TIMEOUT_MS / 1000} s:\n${logs}`);
      }
      left = status.left;
      progress.update(total - left, total);
    }
  } finally {
    progress.close();
  }
}
