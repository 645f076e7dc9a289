import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { IS_RETRYING } from "./job-info.ts";
import { COUNT_LIMIT } from "./overview.ts";

export interface QueueGauges {
  readonly depth: number;
  readonly oldestDueSeconds: number;
  readonly oldestTransactionSeconds: number;
  /** By task. */
  readonly retrying: Readonly<Record<string, number>>;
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
    ) as "oldestTransactionSeconds", (
      select coalesce(json_object_agg(identifier, (select count(*) from (
        select from @schema._private_jobs as job where task_id = task.id and ${IS_RETRYING}
        order by task_id, id limit ${COUNT_LIMIT}
      ) as jobs)), '{}')
      from @schema._private_tasks as task where identifier = any ($1)
    ) as retrying`,
};

export async function readGauges(db: Queryable, tasks: readonly string[]): Promise<QueueGauges> {
  return onlyRow(await db.query<QueueGauges>(READ_GAUGES, [tasks]));
}
