import { checkpoint } from "../checkpoint.ts";
import { type Engine, SCHEMA_PREFIX } from "./engine.ts";
import { importLibrary } from "./library.ts";
import { versionOf } from "./version.ts";
import { payloadBatches, startProgram } from "./workload.ts";

interface Boss {
  start(): Promise<unknown>;
  stop(): Promise<void>;
  createQueue(name: string): Promise<void>;
  insert(name: string, jobs: { data: object }[]): Promise<unknown>;
}

const QUEUE = "bench";
const ADD_BATCH_SIZE = 10_000;
const WORK_OPTIONS = {
  batchSize: 2_000,
  localConcurrency: 4,
  burstWhenBatchFull: true,
  pollingIntervalSeconds: 0.5,
};

/** It runs the empty task only. Unlike the others, it keeps its finished jobs. */
export const pgBoss: Engine = {
  name: "pg-boss",
  description: `pg-boss ${versionOf(new URL("../node_modules/pg-boss/", import.meta.url))}, work() with ${JSON.stringify(WORK_OPTIONS)}`,
  withQueue: (database, use) =>
    database.withSchema(SCHEMA_PREFIX, async (schema) => {
      const { url, pool } = database;
      const { PgBoss } = await importLibrary<{ PgBoss: new (options: object) => Boss }>("pg-boss");
      const boss = new PgBoss({ connectionString: url, schema, supervise: false, schedule: false });
      const unfinished = `from ${schema}.job where name = '${QUEUE}' and state < 'completed'`;
      try {
        await boss.start();
        await boss.createQueue(QUEUE);
        return await use({
          async add(backlog) {
            for (const payloads of payloadBatches(backlog, ADD_BATCH_SIZE)) {
              await boss.insert(
                QUEUE,
                payloads.map((data) => ({ data })),
              );
            }
          },
          async prepare() {
            await pool.query(`vacuum analyze ${schema}.job`);
            await checkpoint(pool);
          },
          startWorker: (env) =>
            startProgram("pg-boss-worker", [schema, QUEUE, JSON.stringify(WORK_OPTIONS)], {
              ...env,
              DATABASE_URL: url,
            }),
          isEmpty: async () => (await pool.query(`select ${unfinished} limit 1`)).rowCount === 0,
          async countUnfinished() {
            const { rows } = await pool.query<{ count: string }>(`select count(*) ${unfinished}`);
            return Number(rows[0]?.count);
          },
        });
      } finally {
        await boss.stop();
      }
    }),
};
