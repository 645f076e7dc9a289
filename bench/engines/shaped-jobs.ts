import { createHash } from "node:crypto";

import type pg from "pg";

import type { Backlog, JobShape } from "./engine.ts";

const RECORD_BYTES = 100;
const RECORDS = 20_000;
const JOBS_PER_STATEMENT = 50_000;

let records: Buffer | undefined;

/** Inserts the rows that add_jobs would, for jobs that each have a shape of their own. */
export async function insertShaped(
  pool: pg.Pool,
  schema: string,
  { task, count, payload }: Backlog,
  shapeOf: (n: number) => JobShape,
): Promise<void> {
  const lastRunAt = new Date(Date.now() - 1_000);
  for (let first = 0; first < count; first += JOBS_PER_STATEMENT) {
    const jobs = Array.from({ length: Math.min(JOBS_PER_STATEMENT, count - first) }, (_, index) => {
      const n = first + index;
      const { bytes = 0, ...shape } = shapeOf(n);
      const fields = JSON.stringify({ ...payload, ...shape.payload, n });
      return { task, ...shape, payload: fields, n, records: Math.floor(bytes / RECORD_BYTES) };
    });
    const names = (column: "task" | "queue"): string[] => [
      ...new Set(jobs.flatMap((job) => job[column] ?? [])),
    ];
    await pool.query(
      `with tasks as (
         insert into ${schema}._private_tasks (identifier) select unnest($1::text[]) on conflict do nothing
       )
       insert into ${schema}._private_job_queues (queue_name) select unnest($2::text[]) on conflict do nothing`,
      [names("task"), names("queue")],
    );
    await pool.query(insertion(schema), [
      JSON.stringify(jobs),
      (records ??= makeRecords()),
      lastRunAt,
      count,
    ]);
  }
}

function insertion(schema: string): string {
  return `
    insert into ${schema}._private_jobs
      (task_id, job_queue_id, payload, run_at, priority, max_attempts, attempts, last_error, key, flags)
    select (select id from ${schema}._private_tasks where identifier = task),
           case when queue is not null then
             (select id from ${schema}._private_job_queues where queue_name = queue)
           end,
           case when records = 0 then payload else
             left(payload, -1) || ',"items":[' || convert_from(
               substr($2::bytea, 1 + ${RECORD_BYTES} * (n::bigint * 7919 % (${RECORDS} - records))::integer,
                      ${RECORD_BYTES} * records - 1), 'utf8') || ']}'
           end::json,
           $3::timestamptz - ($4 - n) * interval '1 microsecond'
             + case when state = 'future' then interval '1 day' else interval '0' end,
           coalesce(priority, 0), coalesce("maxAttempts", 25),
           case when state = 'failed' then coalesce("maxAttempts", 25) else 0 end,
           case when state = 'failed' then 'failed before the run' end, key, flags
    from json_to_recordset($1) as job (
      n integer, task text, payload text, records integer, priority integer, "maxAttempts" integer,
      key text, queue text, flags jsonb, state text
    )`;
}

/** Like an application's, they repeat their keys and not their values, and so compress a little. */
function makeRecords(): Buffer {
  const texts = Array.from({ length: RECORDS }, (_, index) => {
    const hash = createHash("sha256").update(String(index)).digest("hex");
    const record = { id: hash.slice(0, 24), email: `${hash.slice(32, 42)}@example.com`, index };
    const room = RECORD_BYTES - JSON.stringify({ ...record, note: "" }).length - ",".length;
    return `${JSON.stringify({ ...record, note: hash.slice(hash.length - room) })},`;
  });
  return Buffer.from(texts.join(""));
}
