import pg from "pg";
import type { CustomTypesConfig, PoolClient, QueryConfig } from "pg";

import { monotonicNow, settlesWithin } from "../support/clock.ts";
import type { Logger } from "../support/logger.ts";
import { backendOf, cancelStatement } from "./cancel.ts";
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
  /** Its names get no version: see `Schema`. */
  readonly isMigration?: boolean;
  /** The server wrote it, and it is sent as it is. */
  readonly isVerbatim?: boolean;
  /** Reads its columns of the type `json`, in place of `pg`. */
  readonly parseJson?: (text: string) => unknown;
}

export interface Queryable {
  query<Row>(operation: Operation, values?: unknown[]): Promise<Row[]>;
}

export interface Transactor extends Queryable {
  transaction<T>(work: (transaction: Queryable) => Promise<T>): Promise<T>;
}

export type OperationObserver = (name: string, ms: number, hasFailed: boolean) => void;

export interface DatabaseOptions {
  readonly schema: Schema;
  readonly logger: Logger;
  readonly deadlineMs: number;
  readonly noPreparedStatements: boolean;
  readonly observe?: OperationObserver;
}

export function adHoc(name: string, sql: string): Operation {
  return { name, sql, isAdHoc: true };
}

const TRANSACTION = {
  begin: adHoc("begin", "begin isolation level read committed"),
  commit: adHoc("commit", "commit"),
  rollback: adHoc("rollback", "rollback"),
};
const SAVEPOINT = {
  begin: adHoc("begin", "savepoint howdah"),
  commit: adHoc("commit", "release howdah"),
  rollback: adHoc("rollback", "rollback to howdah; release howdah"),
};

// After a blocked event loop, timers fire before the replies that arrived meanwhile are read.
const LATE_READ_MS = 250;
// A pooler passes on a cancel only while the connection is open.
const CANCEL_WAIT_MS = 50;

/** Runs operations on one schema, each within a deadline. */
export class Database implements Queryable {
  readonly schema: Schema;
  readonly #source: ClientSource;
  readonly #options: DatabaseOptions;
  readonly #statements: Statements;

  constructor(source: ClientSource, options: DatabaseOptions, statements?: Statements) {
    this.schema = options.schema;
    this.#source = source;
    this.#options = options;
    this.#statements = statements ?? {
      texts: new WeakMap(),
      arePrepared: !options.noPreparedStatements,
    };
  }

  /** The same, on connections that another source lends. */
  through(source: ClientSource): Database {
    return new Database(source, this.#options, this.#statements);
  }

  async query<Row>(operation: Operation, values?: unknown[]): Promise<Row[]> {
    const isPrepared = this.#statements.arePrepared && operation.isAdHoc !== true;
    const began = monotonicNow();
    try {
      const rows = await borrow(this.#source, (client, discard) =>
        this.#send<Row>(client, discard, this.#statement(operation, values, isPrepared)),
      );
      this.#options.observe?.(operation.name, monotonicNow() - began, false);
      return rows;
    } catch (error) {
      this.#options.observe?.(operation.name, monotonicNow() - began, true);
      const { unknownPreparedStatement, duplicatePreparedStatement } = SQLSTATE;
      if (!isPrepared || !hasCode(error, unknownPreparedStatement, duplicatePreparedStatement)) {
        throw error;
      }
      this.#stopPreparing();
      return this.query(operation, values);
    }
  }

  async transaction<T>(
    work: (transaction: Queryable, client: PoolClient) => Promise<T>,
  ): Promise<T> {
    // The owner of a connection may have a transaction open on it, which is not ours to end.
    const isNested = this.#source.isOwnersClient && (await isInTransaction(this));
    const { begin, commit, rollback } = isNested ? SAVEPOINT : TRANSACTION;
    return borrow(this.#source, async (client, discard) => {
      const transaction: Queryable = {
        query: (operation, values) =>
          this.#send(client, discard, this.#statement(operation, values, false)),
      };
      await transaction.query(begin);
      try {
        const result = await work(transaction, client);
        await transaction.query(commit);
        return result;
      } catch (error) {
        if (!(error instanceof DeadlineError)) await transaction.query(rollback).catch(discard);
        throw error;
      }
    });
  }

  #statement(operation: Operation, values: unknown[] | undefined, isPrepared: boolean): Statement {
    let text = operation.isVerbatim ? operation.sql : this.#statements.texts.get(operation);
    if (text === undefined) {
      const { sql, isMigration } = operation;
      text = isMigration ? this.schema.renderMigration(sql) : this.schema.render(sql);
      this.#statements.texts.set(operation, text);
    }
    const name = isPrepared ? `howdah:${this.schema.digest}:${operation.name}` : undefined;
    return { label: operation.name, config: { text, values, name, types: typesOf(operation) } };
  }

  async #send<Row>(client: PoolClient, discard: () => void, sent: Statement): Promise<Row[]> {
    const { deadlineMs } = this.#options;
    const reply = client.query(sent.config);
    if (!(await settlesWithin(reply, deadlineMs)) && !(await settlesWithin(reply, LATE_READ_MS))) {
      await settlesWithin(cancelStatement(backendOf(client)), CANCEL_WAIT_MS);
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
    if (!this.#statements.arePrepared) return;
    this.#statements.arePrepared = false;
    this.#options.logger.warn(
      "The connection does not keep prepared statements, as with PgBouncer in transaction mode. " +
        "Going on without them; pass --no-prepared-statements (noPreparedStatements) to say so.",
    );
  }
}

function typesOf({ parseJson }: Operation): CustomTypesConfig | undefined {
  const { builtins, getTypeParser } = pg.types;
  return (
    parseJson && {
      getTypeParser: (oid: typeof builtins.JSON): unknown =>
        oid === builtins.JSON ? parseJson : getTypeParser(oid),
    }
  );
}

interface Statements {
  readonly texts: WeakMap<Operation, string>;
  arePrepared: boolean;
}

interface Statement {
  readonly label: string;
  readonly config: QueryConfig;
}

/** The statement may still commit. */
class DeadlineError extends Error {}

/** Has the server itself stop each statement in time, so that none runs on after its caller has gone. */
export function limitedTo(ms: number, db: Database): Transactor {
  const limit = adHoc("limit time", `set local statement_timeout = ${ms}; set local jit = off`);
  const transaction: Transactor["transaction"] = (work) =>
    db.transaction(async (open) => {
      await open.query(limit);
      return work(open);
    });
  return {
    transaction,
    query: (operation, values) => transaction((open) => open.query(operation, values)),
  };
}

const IN_TRANSACTION = adHoc("in transaction", "select now() <> statement_timestamp() as is_in");

async function isInTransaction(db: Queryable): Promise<boolean> {
  return onlyRow(await db.query<{ is_in: boolean }>(IN_TRANSACTION)).is_in;
}

/** The one row that an operation is certain to return. */
export function onlyRow<Row>(rows: Row[]): Row {
  const [row] = rows;
  if (row === undefined) throw new Error("the database returned no row");
  return row;
}
