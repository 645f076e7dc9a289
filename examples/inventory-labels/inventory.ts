import type { JobState, WorkerUtils } from "howdah";
import type { Pool } from "pg";

import renderLabel from "./tasks/render_label.ts";

export interface Item {
  sku: string;
  name: string;
}

export interface ItemStatus extends Item {
  label: { state: JobState | "ready" | "missing"; error: string | null };
}

export class Inventory {
  readonly #pool: Pool;
  readonly #queue: WorkerUtils;

  constructor(pool: Pool, queue: WorkerUtils) {
    this.#pool = pool;
    this.#queue = queue;
  }

  /** Saves the item and the job for its label, or neither. False if the SKU is taken. */
  add({ sku, name }: Item): Promise<boolean> {
    return this.#queue.withPgClient(async (client) => {
      await client.query("begin");
      try {
        const job = await this.#queue.addJob(renderLabel, { sku }, { client });
        const { rowCount } = await client.query(
          "insert into items (sku, name, label_job_id) values ($1, $2, $3) on conflict do nothing",
          [sku, name, job.id],
        );
        const isNew = rowCount === 1;
        await client.query(isNew ? "commit" : "rollback");
        return isNew;
      } catch (error) {
        await client.query("rollback");
        throw error;
      }
    });
  }

  async status(sku: string): Promise<ItemStatus | undefined> {
    const { rows } = await this.#pool.query<{ name: string; jobId: string }>(
      `select name, label_job_id as "jobId" from items where sku = $1`,
      [sku],
    );
    const [item] = rows;
    if (!item) return undefined;
    // The job first: it vanishes in the transaction that stores the label.
    const job = await this.#queue.getJob(item.jobId);
    const state = (await this.label(sku)) ? "ready" : (job?.state ?? "missing");
    return { sku, name: item.name, label: { state, error: job?.lastError ?? null } };
  }

  async label(sku: string): Promise<Buffer | undefined> {
    const { rows } = await this.#pool.query<{ png: Buffer | null }>(
      "select label_png as png from items where sku = $1",
      [sku],
    );
    return rows[0]?.png ?? undefined;
  }
}
