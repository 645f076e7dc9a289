import pg from "pg";

import { checkpoint } from "../checkpoint.ts";
import type { Backlog } from "./engine.ts";
import { insertShaped } from "./shaped-jobs.ts";

/** Why a job cannot run. */
export type Obstacle = "locked-queues" | "other-task" | "future";

const LOCKED_QUEUES = 100;

/** graphile-worker's tables, filled and watched by the same SQL whichever engine drains them. */
export class JobTable {
  readonly schema: string;
  readonly #pool: pg.Pool;
  /** Jobs up to this id cannot run, and are not counted. */
  #lastBlockedId = "0";

  constructor(pool: pg.Pool, schema: string) {
    this.#pool = pool;
    this.schema = schema;
  }

  /**
   * Inserts the rows that add_jobs would, at a fraction of its cost, in one transaction. With
   * `analyse`, workers that are already running see the jobs and their statistics together.
   */
  async add(backlog: Backlog, { analyse = false } = {}): Promise<void> {
    if (backlog.shapeOf) return insertShaped(this.#pool, this.schema, backlog, backlog.shapeOf);
    await this.#pool.query(`
      ${this.#insertion(backlog, "now()", 0)};
      ${analyse ? `analyze ${this.#tables()};` : ""}
      ${announcement(backlog.count)}`);
  }

  async announce(count: number): Promise<void> {
    await this.#pool.query(announcement(count));
  }

  /** Whether no index is being built. */
  async isFullyIndexed(): Promise<boolean> {
    const { rowCount } = await this.#pool.query(
      "select from pg_index where indrelid = $1::regclass and not indisvalid",
      [`${this.schema}._private_jobs`],
    );
    return rowCount === 0;
  }

  /** What the `insert` task writes to. */
  async createResults(): Promise<void> {
    await this.#pool.query(`create table ${this.schema}.results (n integer primary key)`);
  }

  /** Adds one job as an application would. */
  async addOne(task: string, payload: object, priority?: number): Promise<void> {
    const add = `select id from ${this.schema}.add_job($1, $2, priority => $3)`;
    await this.#pool.query(add, [task, payload, priority]);
  }

  /** Fills an empty table with jobs that sort before all later ones, and cannot run. */
  async block(obstacle: Obstacle, count: number): Promise<void> {
    const queues = { count: LOCKED_QUEUES, run: 1 };
    const statements: Record<Obstacle, string> = {
      "locked-queues": `
        ${this.#insertion({ task: "empty", count, queues }, "now()", 0)};
        update ${this.schema}._private_job_queues set locked_by = 'elsewhere', locked_at = now()`,
      "other-task": this.#insertion({ task: "handled_elsewhere", count }, "now()", 0),
      future: this.#insertion({ task: "empty", count }, "now() + interval '1 day'", -1),
    };
    await this.#pool.query(statements[obstacle]);
    await this.setAside();
  }

  /** Leaves the jobs that have been added so far out of every count. */
  async setAside(): Promise<void> {
    const { rows } = await this.#pool.query<{ id: string }>(
      `select max(id) as id from ${this.schema}._private_jobs`,
    );
    this.#lastBlockedId = rows[0]?.id ?? "0";
  }

  /** Removes what a run that was stopped early left, but not the blocked jobs. */
  async clear(): Promise<void> {
    await this.#pool.query(`delete ${this.#runnable()}`);
  }

  /** Fresh statistics give each engine its best plans, and leave autovacuum nothing to catch up on. */
  async prepare(): Promise<void> {
    await this.#pool.query(`vacuum analyze ${this.#tables()}`);
    await checkpoint(this.#pool);
  }

  /** The newest job is among the last to go, so this reads one index entry for most of a run. */
  async isEmpty(): Promise<boolean> {
    const newest = await this.#pool.query(`select id ${this.#runnable()} order by id desc limit 1`);
    return newest.rowCount === 0;
  }

  async countUnfinished(): Promise<number> {
    const { rows } = await this.#pool.query<{ count: string }>(
      `select count(*) ${this.#runnable()}`,
    );
    return Number(rows[0]?.count);
  }

  async msSinceFetch(): Promise<number | undefined> {
    const { rows } = await this.#pool.query<{ ms: number | null }>(`
      select 1000 * date_part('epoch', now() - min(locked_at)) as ms
      from (select locked_at ${this.#runnable()} order by id limit 5000) as first`);
    return rows[0]?.ms ?? undefined;
  }

  /** A job whose failure has been written is finished too: the bench does not wait for retries. */
  #runnable(): string {
    return `from ${this.schema}._private_jobs where id > ${this.#lastBlockedId} and last_error is null`;
  }

  #tables(): string {
    return ["jobs", "job_queues", "tasks"].map((name) => `${this.schema}._private_${name}`).join();
  }

  /** Each job has a `run_at` of its own, because graphile-worker promises no order among equals. */
  #insertion(backlog: Backlog, lastRunAt: string, priority: number): string {
    const { schema } = this;
    const { count, first = 0, queues } = backlog;
    const last = first + count - 1;
    const task = pg.escapeLiteral(backlog.task);
    const payloadStart = JSON.stringify({ ...backlog.payload, n: 0 }).slice(0, -"0}".length);
    const queueId = queues
      ? `(select id from ${schema}._private_job_queues
          where queue_name = 'queue ' || n / ${queues.run} % ${queues.count})`
      : "null";
    return `
      insert into ${schema}._private_tasks (identifier) values (${task}) on conflict do nothing;
      insert into ${schema}._private_job_queues (queue_name)
      select 'queue ' || n from generate_series(0, ${(queues?.count ?? 0) - 1}) as n;
      insert into ${schema}._private_jobs (task_id, job_queue_id, payload, run_at, priority)
      select (select id from ${schema}._private_tasks where identifier = ${task}), ${queueId},
             (${pg.escapeLiteral(payloadStart)} || n || '}')::json,
             ${lastRunAt} - (${last} - n) * interval '1 microsecond', ${priority}
      from generate_series(${first}, ${last}) as n`;
  }
}

function announcement(count: number): string {
  return `select pg_notify('jobs:insert', '{"r":' || random() || ',"count":${count}}')`;
}
