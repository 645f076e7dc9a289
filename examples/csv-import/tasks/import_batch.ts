import { defineTask } from "howdah";
import { z } from "zod";

import { readRows } from "../batches.ts";
import { refusingBadData, uploadOf } from "../checks.ts";

const STORE_ROWS = `
  insert into readings (import_id, sensor, taken_at, value)
  select $1, fields ->> 0, (fields ->> 1)::timestamptz, (fields ->> 2)::double precision
  from json_array_elements($2) as fields`;

export default defineTask("import_batch", {
  input: z.object({ importId: z.int(), start: z.int(), end: z.int() }),
  concurrency: 4,
  run: ({ importId, start, end }, { query, completeInTransaction }) =>
    refusingBadData(async () => {
      const rows = await readRows((await uploadOf(importId, query)).path, start, end);
      // The rows commit with the job's completion, so a kill leaves both or neither.
      return completeInTransaction(async (client) => {
        await client.query(STORE_ROWS, [importId, JSON.stringify(rows)]);
        return rows.length;
      });
    }),
});
