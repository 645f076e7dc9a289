import { startRedis } from "../../dev/redis.ts";
import type { Engine } from "./engine.ts";
import { importLibrary } from "./library.ts";
import { versionOf } from "./version.ts";
import { payloadBatches, startProgram } from "./workload.ts";

interface BullQueue {
  addBulk(jobs: { name: string; data: object }[]): Promise<unknown>;
  getJobCountByTypes(...types: string[]): Promise<number>;
  close(): Promise<void>;
}

interface BullLibrary {
  Queue: new (name: string, options: object) => BullQueue;
}

/** Every write reaches the disk before its reply, as a PostgreSQL commit does. */
const DURABILITY = ["--appendonly", "yes", "--appendfsync", "always"];
const QUEUE = "bench";
const ADD_BATCH_SIZE = 5_000;
/** Many jobs in flight let Redis share one fsync among them, as the others' batches do. */
const WORKER_OPTIONS = { concurrency: 500, removeOnComplete: { count: 0 } };

/** It runs the empty task only. */
export const bullmq: Engine = {
  name: "bullmq",
  description: `BullMQ ${versionOf(new URL("../node_modules/bullmq/", import.meta.url))} on Redis with appendfsync always, ${JSON.stringify(WORKER_OPTIONS)}`,
  async withQueue(_database, use) {
    const { Queue } = await importLibrary<BullLibrary>("bullmq");
    const redis = await startRedis(DURABILITY);
    const connection = { host: redis.host, port: redis.port };
    const queue = new Queue(QUEUE, { connection });
    const options = JSON.stringify({ ...WORKER_OPTIONS, connection });
    const countUnfinished = (): Promise<number> => queue.getJobCountByTypes("waiting", "active");
    try {
      return await use({
        async add(backlog) {
          for (const payloads of payloadBatches(backlog, ADD_BATCH_SIZE)) {
            await queue.addBulk(payloads.map((data) => ({ name: backlog.task, data })));
          }
        },
        prepare: () => Promise.resolve(),
        startWorker: (env) => startProgram("bullmq-worker", [QUEUE, options], env),
        isEmpty: async () => (await countUnfinished()) === 0,
        countUnfinished,
      });
    } finally {
      await queue.close();
      await redis.remove();
    }
  },
};
