import { Database } from "../../src/db/database.ts";
import { Schema } from "../../src/db/schema.ts";
import { recordingLogger } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";

export const HOUR = 3_600_000;
export const BUDGET = { bucket: "a", limit: 10, windowMs: HOUR, stepMs: 1, holdMs: HOUR };

export const reserve = async (store, wanted, changes = {}) =>
  (await store.reserve([{ ...BUDGET, wanted, ...changes }]))[0];

export async function newDatabase() {
  const { pool, schema } = await testQueue({ isFresh: true });
  const { logger } = recordingLogger();
  return new Database(pool, {
    schema: new Schema(schema),
    logger,
    deadlineMs: 30_000,
    noPreparedStatements: false,
  });
}
