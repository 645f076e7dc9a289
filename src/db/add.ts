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
}

const ADD_JOB: Operation = {
  name: "add job",
  sql: "select * from @schema.add_job($1, $2, $3, $4, $5, $6, $7, $8, $9) where id is not null",
};

/** graphile-worker's own function adds nothing if a node leases the key's job at that moment. */
export async function insertJob(
  db: Queryable,
  job: NewJob,
  mode: JobKeyMode,
): Promise<DbJob | undefined> {
  const { identifier, payload, queueName, runAt, maxAttempts, jobKey, priority, flags } = job;
  const values = [
    identifier,
    payload,
    queueName,
    runAt,
    maxAttempts,
    jobKey,
    priority,
    flags,
    mode,
  ];
  return (await db.query<DbJob>(ADD_JOB, values))[0];
}

// Columns, not one JSON document: PostgreSQL cannot take apart JSON in which a string has \u0000.
const ADD_UNKEYED_JOBS: Operation = {
  name: "add unkeyed jobs",
  sql: "select * from @schema.howdah_add_unkeyed_jobs($1, $2, $3, $4, $5, $6, $7)",
};

const SPECS = `
  select identifier, payload, queue_name, run_at, max_attempts, job_key, priority,
         case when flags is not null then array(select jsonb_object_keys(flags)) end as flags
  from unnest(
    $1::text[], $2::json[], $3::text[], $4::timestamptz[], $5::smallint[], $6::smallint[],
    $7::jsonb[], $8::text[]
  ) as spec (identifier, payload, queue_name, run_at, max_attempts, priority, flags, job_key)`;

const ADD_KEYED_JOBS: Operation = {
  name: "add keyed jobs",
  sql: `select * from @schema.add_jobs(
          array(select row(spec.*)::@schema.job_spec from (${SPECS}) as spec), $9)`,
};

const ADD_JOBS_IN_TURN: Operation = {
  name: "add jobs in turn",
  sql: `
    select job.* from (${SPECS}) as spec, @schema.add_job(
      spec.identifier, spec.payload, spec.queue_name, spec.run_at, spec.max_attempts, spec.job_key,
      spec.priority, spec.flags, case when $9 then 'preserve_run_at' else 'replace' end
    ) as job`,
};

/** Adds jobs in one statement. The result is parallel to `jobs`, with gaps as in `insertJob`. */
export async function insertJobs(
  db: Queryable,
  jobs: readonly NewJob[],
  preserveRunAt: boolean,
): Promise<(DbJob | undefined)[]> {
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
  const keys = column((job) => job.jobKey);
  if (keys.length === 0) return db.query<DbJob>(ADD_UNKEYED_JOBS, columns);

  // graphile-worker's add_jobs cannot take one key twice, and keeps no order: its rows can be told
  // apart only by their keys, and a named queue's jobs might be numbered out of turn.
  const values = [...columns, keys, preserveRunAt];
  const needsOrder = jobs.some((job) => job.jobKey === null || job.queueName !== null);
  if (needsOrder || new Set(keys).size < keys.length) {
    const rows = await db.query<DbJob | { id: null }>(ADD_JOBS_IN_TURN, values);
    return rows.map((row) => (row.id === null ? undefined : row));
  }
  const rows = await db.query<DbJob>(ADD_KEYED_JOBS, values);
  const byKey = new Map(rows.map((row) => [row.key, row]));
  // Through UTF-8, as the key went, in case it has a lone surrogate.
  return jobs.map((job) => byKey.get(Buffer.from(job.jobKey ?? "").toString()));
}

function flagSet(flags: NewJob["flags"]): string | null {
  if (flags === null || flags.length === 0) return null;
  return JSON.stringify(Object.fromEntries(flags.map((flag) => [flag, true])));
}
