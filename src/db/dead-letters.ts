import { adHoc, onlyRow } from "./database.ts";
import type { Queryable } from "./database.ts";
import { FROM_DEAD_LETTERS } from "./job-info.ts";
import type { JobInfo } from "./job-info.ts";

/** Each field that is given narrows the selection. */
export interface DeadLetterFilter {
  ids?: readonly string[];
  task?: string;
  queueName?: string;
  /** Text that the last error contains, in any case. */
  error?: string;
  failedAfter?: Date;
  failedBefore?: Date;
}

export interface DeadLetterStats {
  task: string;
  count: number;
  oldest: Date;
  newest: Date;
}

// Ad hoc, so that the planner drops the conditions whose value is null.
const MATCHES = `
  ($1::bigint[] is null or job.id = any ($1)) and ($2::text is null or job.task_identifier = $2)
  and ($3::text is null or job.queue_name = $3)
  and ($4::text is null or strpos(lower(job.last_error), lower($4)) > 0)
  and ($5::timestamptz is null or job.failed_at >= $5)
  and ($6::timestamptz is null or job.failed_at < $6)`;

function valuesOf(filter: DeadLetterFilter): unknown[] {
  const { ids, task, queueName, error, failedAfter, failedBefore } = filter;
  return [ids, task, queueName, error, failedAfter, failedBefore];
}

const LIST = adHoc(
  "list dead letters",
  `${FROM_DEAD_LETTERS} where ${MATCHES} and ($7::bigint is null or job.id < $7)
   order by job.id desc limit $8`,
);

/** Newest job first, from below the id `before`. */
export function listDeadLetters(
  db: Queryable,
  filter: DeadLetterFilter,
  before: string | undefined,
  limit: number,
): Promise<JobInfo[]> {
  return db.query(LIST, [...valuesOf(filter), before, limit]);
}

const MATCHING = `from @schema.howdah_dead_letters as job where ${MATCHES}`;

const STATS = adHoc(
  "dead letter stats",
  `select task_identifier as task, count(*)::integer, min(failed_at) as oldest, max(failed_at) as newest
   ${MATCHING} group by 1 order by 2 desc, 1`,
);

export function deadLetterStats(
  db: Queryable,
  filter: DeadLetterFilter,
): Promise<DeadLetterStats[]> {
  return db.query(STATS, valuesOf(filter));
}

const CHANGES = {
  count: adHoc("count dead letters", `select count(*)::integer ${MATCHING}`),
  requeue: adHoc(
    "requeue dead letters",
    `select @schema.howdah_requeue(array(select job.id ${MATCHING})) as count`,
  ),
  delete: adHoc(
    "delete dead letters",
    `with gone as (delete ${MATCHING} returning id), forgotten as (
       delete from @schema.howdah_failures
       where job_id in (select id from gone) and not exists (select from @schema._private_jobs where id = job_id)
     )
     select count(*)::integer from gone`,
  ),
};

/** Each is one statement, and so all or nothing. Returns how many it was applied to. */
export async function applyToDeadLetters(
  db: Queryable,
  change: keyof typeof CHANGES,
  filter: DeadLetterFilter,
): Promise<number> {
  return onlyRow(await db.query<{ count: number }>(CHANGES[change], valuesOf(filter))).count;
}
