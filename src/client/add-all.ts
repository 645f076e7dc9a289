import type { Database } from "../db/database.ts";
import type { TaskSpec } from "../tasks/types.ts";
import type { Tracing } from "../tracing/tracing.ts";
import { Producer } from "./add-jobs.ts";
import type { UntypedSpec } from "./add-jobs.ts";

const BATCH_JOBS = 2_000;
const BATCH_BYTES = 8 * 1024 * 1024;

export interface SizedSpec {
  readonly spec: UntypedSpec & Pick<TaskSpec, "jobKeyMode">;
  readonly bytes: number;
}

/** Adds any number of jobs in one transaction, and so all or none, in bounded memory. */
export async function addAll(
  db: Database,
  tracing: Tracing | undefined,
  specs: AsyncIterable<SizedSpec>,
  onProgress: (added: number) => void,
): Promise<number> {
  return db.transaction(async (transaction) => {
    let added = 0;
    const parts = {
      db: transaction,
      on: () => transaction,
      useNodeTime: false,
      onAdded: (_task: string, count: number) => void (added += count),
      tracing,
    };
    const producer = new Producer(parts);
    let batch: UntypedSpec[] = [];
    let batchBytes = 0;
    const flush = async (): Promise<void> => {
      await producer.addJobs(batch);
      [batch, batchBytes] = [[], 0];
      onProgress(added);
    };

    for await (const { spec, bytes } of specs) {
      if (spec.jobKeyMode === undefined) {
        batchBytes += bytes;
        if (batch.push(spec) >= BATCH_JOBS || batchBytes >= BATCH_BYTES) await flush();
      } else {
        await flush();
        await producer.addJob(spec.identifier, spec.payload, spec);
      }
    }
    await flush();
    return added;
  });
}
