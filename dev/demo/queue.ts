import type pg from "pg";

import type { DemoJob } from "./jobs.ts";

/** One run of a handler, as `recorded.js` logged it. */
export interface Run {
  jobId: string;
  task: string;
  kind: string;
  node: string;
  thread: number;
  milliseconds: number;
  finishedAt: Date;
}

interface Status {
  left: number;
  failure: string | null;
}

export interface DemoQueue {
  createRunLog(): Promise<void>;
  /** Returns the new jobs' ids. */
  add(jobs: DemoJob[]): Promise<string[]>;
  status(): Promise<Status>;
  runs(): Promise<Run[]>;
}

export function demoQueue(pool: pg.Pool, schema: string): DemoQueue {
  return {
    async createRunLog() {
      await pool.query(`
        create table ${schema}.demo_runs (
          job_id bigint, task text, kind text, node text, thread int, milliseconds float8,
          finished_at timestamptz default now()
        )`);
    },
    async add(jobs) {
      const { rows } = await pool.query<{ id: string }>(
        `select added.id
         from json_to_recordset($1) as job (task text, payload json),
           ${schema}.add_job(job.task, job.payload) as added`,
        [JSON.stringify(jobs)],
      );
      return rows.map(({ id }) => id);
    },
    async status() {
      const { rows } = await pool.query<Status>(
        `select count(*)::int as left, min(task_identifier || ': ' || last_error) as failure
         from ${schema}.jobs`,
      );
      return rows[0] ?? { left: 0, failure: null };
    },
    async runs() {
      const { rows } = await pool.query<Run>(
        `select job_id as "jobId", task, kind, node, thread, milliseconds,
           finished_at as "finishedAt"
         from ${schema}.demo_runs`,
      );
      return rows;
    },
  };
}
