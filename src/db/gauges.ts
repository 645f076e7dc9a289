import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";

export interface QueueGauges {
  readonly depth: number;
  readonly oldestDueSeconds: number;
  readonly oldestTransactionSeconds: number;
}

// Only a transaction with an id or a snapshot keeps finished jobs from being cleared away.
const READ_GAUGES: Operation = {
  name: "read gauges",
  sql: `
    select @schema.howdah_queue_depth($1) as depth, (
      select coalesce(date_part('epoch', now() - min(earliest)), 0) from @schema.howdah_streams()
      where earliest <= now() and isfinite(earliest) and stream_task_id in (
        select id from @schema._private_tasks where identifier = any ($1)
      )
    ) as "oldestDueSeconds", (
      select greatest(date_part('epoch', now() - min(xact_start)), 0) from pg_stat_activity
      where datname = current_database() and backend_type = 'client backend'
        and (backend_xid is not null or backend_xmin is not null)
    ) as "oldestTransactionSeconds"`,
};

export async function readGauges(db: Queryable, tasks: readonly string[]): Promise<QueueGauges> {
  return onlyRow(await db.query<QueueGauges>(READ_GAUGES, [tasks]));
}
