import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import pg from "pg";

import type {
  Intervention,
  InterventionKind,
  JobRow,
  PlannedJob,
  QueueLock,
  Tables,
  WorkflowRecord,
} from "./evidence.ts";
import { now } from "./timing.ts";

const OUTAGE_PATIENCE_MS = 60_000;
/** PostgreSQL's classes for broken connections, and for a server that is stopping or starting. */
const OUTAGE_SQLSTATE = /^(08|57P)/;

const JOBS_PER_WORKFLOW = 100;

export const STOCK_APPLICATION_NAME = "chaos-stock";

export type LockedTable = "jobs" | "job_queues";

export interface Backlog {
  /** Jobs that are locked or may still run, and locked queues. */
  pending: number;
  oldestLockMs: number;
}

/** The run's own access to the database, which waits out crashes. */
export class ChaosDatabase {
  /** Adds that had to be sent again because nobody knew whether they had committed. */
  addsInDoubt = 0;
  readonly #pool: pg.Pool;
  readonly #signal: AbortSignal;

  constructor(url: string, signal: AbortSignal) {
    this.#signal = signal;
    // A crash breaks idle connections too. The pool drops them by itself.
    this.#pool = new pg.Pool({ connectionString: url, max: 4 }).on("error", () => undefined);
  }

  async query<Row extends pg.QueryResultRow>(
    sql: string,
    values: unknown[] = [],
    onDoubt?: () => void,
  ): Promise<Row[]> {
    const deadline = now() + OUTAGE_PATIENCE_MS;
    while (true) {
      try {
        return (await this.#pool.query<Row>(sql, values)).rows;
      } catch (error) {
        const code = (error as { code?: string }).code ?? "";
        const isOutage = !(error instanceof pg.DatabaseError) || OUTAGE_SQLSTATE.test(code);
        if (!isOutage || now() > deadline) throw error;
        if (code !== "ECONNREFUSED" && code !== "57P03") onDoubt?.();
        await sleep(50, undefined, { signal: this.#signal });
      }
    }
  }

  async createLedger(): Promise<void> {
    await this.query(readFileSync(new URL("ledger.sql", import.meta.url), "utf8"));
  }

  /**
   * Adds the jobs exactly once: the batch enters a ledger in the same statement, so it can be sent
   * again after a crash. Each has its own run_at, as graphile-worker breaks ties in no fixed order.
   */
  async add(jobs: readonly PlannedJob[]): Promise<void> {
    let wasInDoubt = false;
    await this.query(
      `with fresh as (
         insert into chaos_batches values ($1) on conflict do nothing returning first_key
       ), flows as (
         insert into chaos_flows
         select key, (graphile_worker.add_job('flow', json_build_object('flow', key))).id
         from fresh, json_to_recordset($2) as job (key integer) where key % ${JOBS_PER_WORKFLOW} = 0
       )
       insert into chaos_targets
       select (added.payload ->> 'key')::integer, added.id from fresh, graphile_worker.add_jobs(array(
         select (task, json_build_object('key', key, 'ms', ms, 'tenant', tenant), queue,
                 now() + (key - first_key) * interval '1 microsecond',
                 "maxAttempts", "jobKey", case when "isForFault" then -1 end,
                 null)::graphile_worker.job_spec
         from json_to_recordset($2)
           as job (key integer, task text, ms integer, tenant text, queue text,
                   "maxAttempts" smallint, "jobKey" text, "isForFault" boolean)
       )) as added
       where (added.payload ->> 'key')::integer = any ($3)`,
      [
        jobs[0]?.key,
        JSON.stringify(jobs),
        jobs.filter((job) => job.intervention).map((job) => job.key),
      ],
      () => {
        if (!wasInDoubt) this.addsInDoubt += 1;
        wasInDoubt = true;
      },
    );
  }

  /** Takes effect exactly once, like `add`. Returns the state in which it found the job. */
  async intervene(
    { key, jobKey }: PlannedJob,
    kind: InterventionKind,
    successor: PlannedJob | undefined,
  ): Promise<Intervention["state"]> {
    const [target] = await this.query<Pick<Intervention, "state">>(
      "select state from chaos_intervene($1, $2, $3, $4)",
      [key, kind, jobKey, successor],
    );
    return (target as Pick<Intervention, "state">).state;
  }

  /** Those of these targets that wait with no attempt to their name. */
  async neverLeased(keys: readonly number[]): Promise<Set<number>> {
    const rows = await this.query<{ key: number }>(
      `select target.key from chaos_targets as target
       join graphile_worker._private_jobs as job on job.id = target.job_id
       where target.key = any ($1) and job.attempts = 0`,
      [keys],
    );
    return new Set(rows.map(({ key }) => key));
  }

  /** Keeps everyone from the table, readers too, as a migration does. */
  async lockTable(table: LockedTable, ms: number): Promise<void> {
    await this.query(
      `do $$ begin
         lock table graphile_worker._private_${table};
         perform pg_sleep(${ms / 1_000});
       end $$`,
    );
  }

  /** Does what an operator must after a stock node's death. Returns the keys of the freed jobs. */
  async unlockDeadStockNode(): Promise<number[]> {
    // A statement can outlive its client, and lock more.
    const backends = "select from pg_stat_activity where application_name = $1";
    while ((await this.query(backends, [STOCK_APPLICATION_NAME])).length > 0) {
      await sleep(20, undefined, { signal: this.#signal });
    }
    const locks = await this.query<{ key: number | null; locked_by: string }>(
      `select (payload ->> 'key')::integer as key, locked_by from graphile_worker._private_jobs
       where locked_by not like 'howdah-%'
       union all
       select null, locked_by from graphile_worker._private_job_queues
       where locked_by not like 'howdah-%'`,
    );
    const workerIds = locks.map((lock) => lock.locked_by);
    await this.query("select graphile_worker.force_unlock_workers($1)", [workerIds]);
    return locks.flatMap((lock) => lock.key ?? []);
  }

  async backlog(): Promise<Backlog> {
    const [backlog] = await this.query<Backlog>(
      `select count(*)::integer as pending,
              coalesce(1000 * date_part('epoch',
                now() - min(locked_at) filter (where locked_by like 'howdah-%')
              ), 0) as "oldestLockMs"
       from (
         select locked_at, locked_by from graphile_worker._private_jobs
         where locked_at is not null or attempts < max_attempts
         union all
         select locked_at, locked_by from graphile_worker._private_job_queues
         where locked_at is not null
       ) as pending`,
    );
    return backlog as Backlog;
  }

  async tables(): Promise<Tables> {
    return {
      jobs: await this.query<JobRow>(
        `select (payload ->> 'key')::integer as key, attempts, max_attempts as "maxAttempts",
                locked_by as "lockedBy", last_error as "lastError"
         from graphile_worker._private_jobs`,
      ),
      queueLocks: await this.query<QueueLock>(
        `select queue_name as queue, locked_by as "lockedBy"
         from graphile_worker._private_job_queues where locked_by is not null`,
      ),
    };
  }

  workflows(): Promise<WorkflowRecord[]> {
    return this.query<WorkflowRecord>(
      `select flow, coalesce(writes, '[]') as writes, coalesce(runs, '[]') as runs,
              exists (select from graphile_worker.howdah_steps where job_id = added.job_id) as "hasSteps"
       from chaos_flows as added
       left join (
         select flow, json_agg(step || '=' || value order by step) as writes from chaos_writes group by flow
       ) as written using (flow)
       left join (
         select flow, json_agg(json_build_object('wasRecorded', was_recorded, 'wasHeld', was_held)) as runs
         from chaos_step_runs group by flow
       ) as ran using (flow)`,
    );
  }

  close(): Promise<void> {
    return this.#pool.end();
  }
}
