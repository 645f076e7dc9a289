import type { JobState, WorkerUtils } from "howdah";
import type { Pool } from "pg";

import importCsv from "./tasks/import_csv.ts";

export interface ImportStatus {
  state: JobState | "missing";
  rows: number;
  progress: unknown;
  error: string | null;
}

interface Saved {
  jobId: string;
  rows: number;
  isFinished: boolean;
}

export class Imports {
  readonly #pool: Pool;
  readonly #queue: WorkerUtils;

  constructor(pool: Pool, queue: WorkerUtils) {
    this.#pool = pool;
    this.#queue = queue;
  }

  /** Returns the import's id. A webhook may arrive twice, so each version of a file has only one. */
  start(file: string, version: string): Promise<number> {
    return this.#queue.withPgClient(async (client) => {
      await client.query("begin");
      try {
        // An update that changes nothing, so that an earlier import's row is returned too.
        const { rows } = await client.query(
          `insert into imports (file, version) values ($1, $2)
           on conflict (file, version) do update set file = excluded.file
           returning id, job_id is null as "isNew"`,
          [file, version],
        );
        const { id, isNew } = rows[0] as { id: number; isNew: boolean };
        if (isNew) {
          const job = await this.#queue.addJob(importCsv, { importId: id }, { client });
          await client.query("update imports set job_id = $2 where id = $1", [id, job.id]);
        }
        await client.query("commit");
        return id;
      } catch (error) {
        await client.query("rollback");
        throw error;
      }
    });
  }

  async status(id: number): Promise<ImportStatus | undefined> {
    const jobId = (await this.#read(id))?.jobId;
    if (jobId === undefined) return undefined;
    const job = await this.#queue.getJob(jobId);
    // Again, after the job: one that has ended by now may have left no trace but this row.
    const { rows = 0, isFinished = false } = (await this.#read(id)) ?? {};
    if (isFinished) return { state: "completed", rows, progress: { percent: 100 }, error: null };
    const storing = job?.steps?.find(({ name }) => name === "store");
    return {
      state: job?.state ?? "missing",
      rows,
      progress: storing
        ? { percent: Math.floor((100 * storing.completedCount) / Math.max(1, storing.childCount)) }
        : null,
      error: job?.lastError ?? null,
    };
  }

  async #read(id: number): Promise<Saved | undefined> {
    const { rows } = await this.#pool.query<Saved>(
      `select job_id as "jobId", rows_done::float8 as rows, finished_at is not null as "isFinished"
       from imports where id = $1`,
      [id],
    );
    return rows[0];
  }
}
