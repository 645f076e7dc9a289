import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import type { DbJob } from "./job.ts";

export type JobKeyMode = "replace" | "preserve_run_at" | "unsafe_dedupe";

export interface NewJob {
  readonly identifier: string;
  /** As JSON. */
  readonly payload: string;
  readonly queueName: string | null;
  readonly runAt: string | null;
  readonly maxAttempts: number | null;
  readonly jobKey: string | null;
  readonly priority: number | null;
  readonly flags: readonly string[] | null;
  /** As JSON, in place of the task's published policy. */
  readonly policy: string | null;
  readonly notify: boolean;
}

const ADD_JOB: Operation = {
  name: "add job",
  sql: `select * from @schema.howdah_add_job_with(
    $1::jsonb, $2::text, $3::json, $4::text, $5::timestamptz, $6::integer, $7::text, $8::integer, $9::text[],
    $10::text, $11::boolean)`,
};

export async function insertJob(db: Queryable, job: NewJob, mode: JobKeyMode): Promise<DbJob> {
  const { policy, identifier, payload, queueName, runAt, maxAttempts, jobKey, priority, flags } =
    job;
  const values = [
    policy,
    identifier,
    payload,
    queueName,
    runAt,
    maxAttempts,
    jobKey,
    priority,
    flags,
  ];
  return onlyRow(await db.query<DbJob>(ADD_JOB, [...values, mode, job.notify]));
}

// Columns, not one JSON document: PostgreSQL cannot take apart JSON in which a string has \u0000.
const ADD_UNKEYED_JOBS: Operation = {
  name: "add unkeyed jobs",
  sql: `select * from @schema.howdah_add_unkeyed_jobs(
    $1::text[], $2::json[], $3::text[], $4::timestamptz[], $5::smallint[], $6::smallint[], $7::jsonb[], $8::boolean)`,
};

const COLUMNS = `
  $1::text[], $2::json[], $3::text[], $4::timestamptz[], $5::smallint[], $6::smallint[], $7::jsonb[],
  $8::text[], $9::jsonb[]`;

// add_jobs knows nothing of policies, so this adds nothing if one applies.
const ADD_KEYED_JOBS: Operation = {
  name: "add keyed jobs",
  sql: `
    select * from @schema.add_jobs(array(
      select row(
        identifier, payload, queue_name, run_at, max_attempts, job_key, priority,
        case when flags is not null then array(select jsonb_object_keys(flags)) end
      )::@schema.job_spec
      from unnest(${COLUMNS})
        as spec (identifier, payload, queue_name, run_at, max_attempts, priority, flags, job_key, policy)
    ), $10::boolean)
    where not exists (select from @schema.howdah_task_policies where identifier = any ($1::text[]))`,
};

const ADD_JOBS_IN_TURN: Operation = {
  name: "add jobs in turn",
  sql: `
    select * from @schema.howdah_add_in_turn(
      ${COLUMNS}, case when $10::boolean then 'preserve_run_at' else 'replace' end, $11::boolean)`,
};

/** Adds jobs in one statement. The result is parallel to `jobs`. */
export async function insertJobs(
  db: Queryable,
  jobs: readonly NewJob[],
  preserveRunAt: boolean,
): Promise<DbJob[]> {
  // unnest pads short arrays with nulls, so an unused column costs nothing.
  const column = (read: (job: NewJob) => unknown): unknown[] =>
    jobs.some((job) => read(job) !== null) ? jobs.map(read) : [];
  const columns = [
    column((job) => job.identifier),
    column((job) => job.payload),
    column((job) => job.queueName),
    column((job) => job.runAt),
    column((job) => job.maxAttempts),
    column((job) => job.priority),
    column((job) => flagSet(job.flags)),
  ];
  const [keys, policies] = [column((job) => job.jobKey), column((job) => job.policy)];
  const notify = jobs.some((job) => job.notify);
  if (keys.length + policies.length === 0 && !preserveRunAt)
    return db.query(ADD_UNKEYED_JOBS, [...columns, notify]);

  // graphile-worker's add_jobs cannot take one key twice, and keeps no order: its rows can be told
  // apart only by their keys, and a named queue's jobs might be numbered out of turn.
  const values = [...columns, keys, policies, preserveRunAt];
  const needsOrder = jobs.some((job) => job.jobKey === null || job.queueName !== null);
  const isSimple = !needsOrder && policies.length === 0 && new Set(keys).size === keys.length;
  const rows = isSimple && notify ? await db.query<DbJob>(ADD_KEYED_JOBS, values) : [];
  if (rows.length === 0) return db.query(ADD_JOBS_IN_TURN, [...values, notify]);

  const byKey = new Map(rows.map((row) => [row.key, row]));
  const added: DbJob[] = [];
  for (const job of jobs) {
    // Through UTF-8, as the key went, in case it has a lone surrogate. A row is missing if a node
    // leased the key's job at that moment.
    const row = byKey.get(Buffer.from(job.jobKey ?? "").toString());
    added.push(row ?? (await insertJob(db, job, preserveRunAt ? "preserve_run_at" : "replace")));
  }
  return added;
}

function flagSet(flags: NewJob["flags"]): string | null {
  if (flags === null || flags.length === 0) return null;
  return JSON.stringify(Object.fromEntries(flags.map((flag) => [flag, true])));
}
