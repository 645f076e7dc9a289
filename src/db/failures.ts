import { adHoc } from "./database.ts";
import type { Queryable } from "./database.ts";
import { newestRetrying, TASK_NAME } from "./job-info.ts";

/** One failed attempt. */
export interface Failure {
  attempt: number;
  failedAt: Date;
  /** Null if its handler never started. */
  durationMs: number | null;
  node: string;
  /** The first 1,000 characters of the message. */
  error: string;
  /** The frames, and then the chain of causes. */
  stack: string | null;
}

const READ = adHoc(
  "read failures",
  `select attempt, failed_at as "failedAt", duration_ms as "durationMs", node_id as node, error, stack
   from @schema.howdah_failures where job_id = $1 order by failed_at desc`,
);

export function readFailures(db: Queryable, jobId: string): Promise<Failure[]> {
  return db.query(READ, [jobId]);
}

/** The jobs of one task whose errors differ only in numbers and ids. */
export interface ErrorGroup {
  /** For the filter `errorGroup`. */
  errorGroup: string;
  task: string;
  /** The first line of the newest one's error. */
  example: string;
  exampleId: string;
  retrying: number;
  failed: number;
  dead: number;
}

/** Of each of the three kinds, the newest are read. */
export const GROUPED_JOBS = 10_000;
const MAX_GROUPS = 100;

const FIRST_LINE = "split_part(left(ltrim(job.last_error, e' \\n'), 300), chr(10), 1)";
/** A word with a digit in it stands for any such word. */
export const errorGroupOf = (taskName: string): string =>
  `left(md5(${taskName} || chr(10) || regexp_replace(${FIRST_LINE}, '[[:alnum:]_-]*[0-9][[:alnum:]_-]*', '#', 'g')), 8)`;

const newest = (kind: string, task: string, source: string): string => `(
  select '${kind}' as kind, id, ${task} as task, last_error from ${source} order by id desc limit ${GROUPED_JOBS})`;
const LIVE = `@schema._private_jobs as job
  where ($1::text is null or task_id = (select id from @schema._private_tasks where identifier = $1))`;

const GROUPS = adHoc(
  "group errors",
  `select ${errorGroupOf("task")} as "errorGroup", task, (array_agg(${FIRST_LINE} order by id desc))[1] as example,
          max(id)::text as "exampleId", count(*) filter (where kind = 'retrying')::integer as retrying,
          count(*) filter (where kind = 'failed')::integer as failed,
          count(*) filter (where kind = 'dead')::integer as dead
   from (
     ${newest("retrying", TASK_NAME, `${newestRetrying(GROUPED_JOBS, "true")} as job`)} union all
     ${newest("failed", TASK_NAME, `${LIVE} and attempts >= max_attempts and num_nonnulls(locked_at) = 0`)} union all
     ${newest("dead", "task_identifier", "@schema.howdah_dead_letters where ($1::text is null or task_identifier = $1)")}
   ) as job
   where last_error is not null group by 1, 2 order by count(*) desc, 2, 1 limit ${MAX_GROUPS}`,
);

/** The largest groups first. */
export function groupErrors(db: Queryable, task: string | undefined): Promise<ErrorGroup[]> {
  return db.query(GROUPS, [task]);
}
