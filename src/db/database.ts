import type pg from "pg";

import { settlesWithin } from "../support/clock.ts";
import type { Logger } from "../support/logger.ts";
import { hasCode, SQLSTATE } from "./errors.ts";
import { borrow } from "./clients.ts";
import type { ClientSource } from "./clients.ts";
import type { Schema } from "./schema.ts";

/** One named statement. */
export interface Operation {
  readonly name: string;
  readonly sql: string;
  /** Planned for each call's own values, and so never prepared. */
  readonly isAdHoc?: boolean;
}

export interface Queryable {
  query<Row>(operation: Operation, values?: unknown[]): Promise<Row[]>;
}

export interface DatabaseOptions {
  readonly schema: Schema;
  readonly logger: Logger;
  readonly deadlineMs: number;
  readonly noPreparedStatements: boolean;
}

const BEGIN: Operation = {
  name: "begin",
  sql: "begin isolation level read committed",
  isAdHoc: true,
};
const COMMIT: Operation = { name: "commit", sql: "commit", isAdHoc: true };
const ROLLBACK: Operation = { name: "rollback", sql: "rollback", isAdHoc: true };

// After a blocked event loop, timers fire before the replies that arrived meanwhile are read.
const LATE_READ_MS = 250;

/** Runs operations on one schema, each within a deadline. */
export class Database implements Queryable {
  readonly schema: Schema;
  readonly #source: ClientSource;
  readonly #options: DatabaseOptions;
  readonly #rendered = new WeakMap<Operation, string>();
  #prepares: boolean;

  constructor(source: ClientSource, options: DatabaseOptions) {
    this.schema = options.schema;
    this.#source = source;
    this.#options = options;
    this.#prepares = !options.noPreparedStatements;
  }

  async query<Row>(operation: Operation, values?: unknown[]): Promise<Row[]> {
    const isPrepared = this.#prepares && operation.isAdHoc !== true;
    try {
      return await borrow(this.#source, (client, discard) =>
        this.#send<Row>(client, discard, this.#statement(operation, values, isPrepared)),
      );
    } catch (error) {
      const { unknownPreparedStatement, duplicatePreparedStatement } = SQLSTATE;
      if (!isPrepared || !hasCode(error, unknownPreparedStatement, duplicatePreparedStatement)) {
        throw error;
      }
      this.#stopPreparing();
      return this.query(operation, values);
    }
  }

  async transaction<T>(work: (transaction: Queryable) => Promise<T>): Promise<T> {
    return borrow(this.#source, async (client, discard) => {
      const transaction: Queryable = {
        query: (operation, values) =>
          this.#send(client, discard, this.#statement(operation, values, false)),
      };
      await transaction.query(BEGIN);
      try {
        const result = await work(transaction);
        await transaction.query(COMMIT);
        return result;
      } catch (error) {
        if (!(error instanceof DeadlineError)) await transaction.query(ROLLBACK).catch(discard);
        throw error;
      }
    });
  }

  #statement(operation: Operation, values: unknown[] | undefined, isPrepared: boolean): Statement {
    let text = this.#rendered.get(operation);
    if (text === undefined) {
      text = this.schema.render(operation.sql);
      this.#rendered.set(operation, text);
    }
    const name = isPrepared ? `howdah:${this.schema.digest}:${operation.name}` : undefined;
    return { label: operation.name, config: { text, values, name } };
  }

  async #send<Row>(client: pg.PoolClient, discard: () => void, sent: Statement): Promise<Row[]> {
    const { deadlineMs } = this.#options;
    const reply = client.query(sent.config);
    if (!(await settlesWithin(reply, deadlineMs)) && !(await settlesWithin(reply, LATE_READ_MS))) {
      discard();
      throw new DeadlineError(`the database did not answer "${sent.label}" in ${deadlineMs} ms`);
    }
    try {
      return (await reply).rows as Row[];
    } catch (error) {
      // The address may lead to the primary next time; this connection never will.
      if (hasCode(error, SQLSTATE.readOnlyTransaction)) discard();
      throw error;
    }
  }

  #stopPreparing(): void {
    if (!this.#prepares) return;
    this.#prepares = false;
    this.#options.logger.warn(
      "The connection does not keep prepared statements, as with PgBouncer in transaction mode. " +
        "Going on without them; pass --no-prepared-statements (noPreparedStatements) to say so.",
    );
  }
}

interface Statement {
  readonly label: string;
  readonly config: pg.QueryConfig;
}

/** The statement may still commit. */
class DeadlineError extends Error {}

/** The one row that an operation is certain to return. */
export function onlyRow<Row>(rows: Row[]): Row {
  const [row] = rows;
  if (row === undefined) throw new Error("the database returned no row");
  return row;
}
