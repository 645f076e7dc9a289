// Drains graphile-worker's table with no handler, no queues and no recovery.
import { setTimeout as sleep } from "node:timers/promises";

import pg from "pg";

import { recordStart } from "../recorder.js";

const [schema, batchSize] = process.argv.slice(2);
const text = `
  with done as (delete from ${schema}._private_jobs where id = any($1::bigint[]))
  update ${schema}._private_jobs
  set attempts = attempts + 1, locked_by = 'floor', locked_at = now()
  where id = any(array(
    select id from ${schema}._private_jobs
    where is_available and run_at <= now()
    order by priority, run_at limit ${batchSize} for update skip locked
  ))
  returning id, task_id, payload, attempts, max_attempts`;

const client = new pg.Client(process.env.DATABASE_URL);
await client.connect();
// Each step has an index, which the planner passes over once it thinks the table small.
await client.query("set enable_seqscan = off; set jit = off");

let held = [];
while (true) {
  const { rows } = await client.query({ name: "floor", text, values: [`{${held.join()}}`] });
  for (const { payload } of rows) recordStart(payload.n);
  held = rows.map(({ id }) => id);
  if (held.length === 0) await sleep(100);
}
