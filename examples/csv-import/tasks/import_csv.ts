import { defineWorkflow } from "howdah";
import { z } from "zod";

import { findBatches } from "../batches.ts";
import { refusingBadData, uploadOf } from "../checks.ts";
import importBatch from "./import_batch.ts";

export default defineWorkflow("import_csv", {
  input: z.object({ importId: z.int() }),
  async run({ importId }, { step, query }) {
    const ranges = await step.run("split", () =>
      refusingBadData(async () => findBatches((await uploadOf(importId, query)).path)),
    );
    const counts = await step.map(
      "store",
      importBatch,
      ranges.map(([start, end]) => ({ importId, start, end })),
    );
    await step.transaction("finish", async (client) => {
      const rows = counts.reduce((sum, count) => sum + count, 0);
      await client.query("update imports set rows_done = $2, finished_at = now() where id = $1", [
        importId,
        rows,
      ]);
    });
  },
});
