import path from "node:path";

import type pg from "pg";

import { type NodeProcess, startNodeProcess } from "../../dev/node-process.ts";
import { checkpoint } from "../checkpoint.ts";
import type { Engine, JobSpec } from "./engine.ts";

interface CommandLine {
  name: string;
  description: string;
  script: string;
  args: string[];
}

/** Every worker runs here, and so finds the same `./tasks`. */
const WORKLOAD_FOLDER = path.join(import.meta.dirname, "..", "workload");
const ADD_BATCH_SIZE = 10_000;

/** An engine with graphile-worker's tables and flags. All are driven by this same code. */
export function sharedSchemaEngine({ name, description, script, args }: CommandLine): Engine {
  return {
    name,
    description,
    async install({ url, pool }, schema) {
      const start = (flags: string[], env: Record<string, string> = {}): NodeProcess =>
        startNodeProcess({
          name,
          script,
          args: ["--schema", schema, ...flags],
          cwd: WORKLOAD_FOLDER,
          env: { DATABASE_URL: url, NO_LOG_SUCCESS: "1", ...env },
        });

      await start(["--schema-only"]).finished();
      return {
        add: (jobs) => addJobs(pool, schema, jobs),
        prepare: () => prepareTables(pool, schema),
        startWorker: (env) => start(args, env),
        isEmpty: () => isEmpty(pool, schema),
      };
    },
  };
}

async function addJobs(pool: pg.Pool, schema: string, jobs: JobSpec[]): Promise<void> {
  for (let first = 0; first < jobs.length; first += ADD_BATCH_SIZE) {
    const specs = jobs
      .slice(first, first + ADD_BATCH_SIZE)
      .map(({ task, payload }) => ({ identifier: task, payload }));
    await pool.query(
      `select count(*) from ${schema}.add_jobs(array(
         select spec from json_populate_recordset(null::${schema}.job_spec, $1) as spec
       ))`,
      [JSON.stringify(specs)],
    );
  }
}

/** Fresh statistics give each engine its best plans, and leave autovacuum nothing to catch up on. */
async function prepareTables(pool: pg.Pool, schema: string): Promise<void> {
  const tables = ["_private_jobs", "_private_job_queues", "_private_tasks"];
  await pool.query(`vacuum analyze ${tables.map((table) => `${schema}.${table}`).join(", ")}`);
  await checkpoint(pool);
}

/** The newest job is among the last to go, so this reads one index entry for most of a run. */
async function isEmpty(pool: pg.Pool, schema: string): Promise<boolean> {
  const newest = await pool.query(
    `select id from ${schema}._private_jobs order by id desc limit 1`,
  );
  return newest.rowCount === 0;
}
