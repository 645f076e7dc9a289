import { CsvError } from "csv-parse";
import { defineTask, type JobHelpers, NonRetryableError } from "howdah";
import pg from "pg";
import { z } from "zod";

import { readBatches } from "../batches.ts";
import { findUpload } from "../uploads.ts";

// One statement stores the rows and the place after them, so a kill leaves both or neither. It
// stores nothing if the place has moved, as when a node that was given up for dead comes back.
const STORE_BATCH = `
  with moved as (
    update imports set bytes_done = $3, rows_done = rows_done + json_array_length($4)
    where id = $1 and bytes_done = $2
    returning id
  )
  insert into readings (import_id, sensor, taken_at, value)
  select id, fields ->> 0, (fields ->> 1)::timestamptz, (fields ->> 2)::double precision
  from moved, json_array_elements($4) as fields`;

export default defineTask("import_csv", {
  input: z.object({ importId: z.int() }),
  concurrency: 2,
  async run({ importId }, helpers) {
    try {
      await importRest(importId, helpers);
    } catch (error) {
      throw isBadData(error) ? new NonRetryableError(error.message, { cause: error }) : error;
    }
    await helpers.query("update imports set finished_at = now() where id = $1", [importId]);
  },
});

async function importRest(
  importId: number,
  { query, progress, abortSignal }: JobHelpers,
): Promise<void> {
  const { rows } = await query<{ file: string; version: string; bytes_done: string }>(
    "select file, version, bytes_done from imports where id = $1",
    [importId],
  );
  const [saved] = rows;
  if (!saved) throw new NonRetryableError(`There is no import ${importId}.`);
  const upload = await findUpload(saved.file);
  if (upload?.version !== saved.version) {
    throw new NonRetryableError(`${saved.file} has changed or gone since it was announced.`);
  }

  let place = Number(saved.bytes_done);
  for await (const batch of readBatches(upload.path, place)) {
    abortSignal.throwIfAborted();
    const stored = await query(STORE_BATCH, [
      importId,
      place,
      batch.end,
      JSON.stringify(batch.rows),
    ]);
    if (stored.rowCount !== batch.rows.length) throw new Error("Another run has gone further.");
    place = batch.end;
    void progress({ percent: Math.floor((100 * place) / upload.bytes) });
  }
}

/** PostgreSQL's classes 22 and 23 are for values that do not fit. Another try would not help. */
function isBadData(error: unknown): error is Error {
  return (
    error instanceof CsvError ||
    (error instanceof pg.DatabaseError && /^2[23]/.test(error.code ?? ""))
  );
}
