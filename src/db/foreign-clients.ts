// Sends a statement through the transaction object of another library, which is known only by its shape.

import type { ClientBase } from "pg";

import { HowdahError } from "../support/errors.ts";

type Method = (...parameters: never[]) => unknown;

/** A `pg` client, or a transaction of Drizzle, Kysely, Knex, Prisma, TypeORM or postgres.js. */
export type TransactionClient =
  | { query: Method }
  | { execute: Method }
  | { executeQuery: Method }
  | { raw: Method }
  | { $queryRawUnsafe: Method }
  | { unsafe: Method };

type Text = string | null;
/** Gives rows, or an object with `rows`. */
export type Send = (sql: string, values: Text[]) => PromiseLike<unknown>;

interface Shapes {
  readonly on: unknown;
  readonly off: unknown;
  readonly query: Send;
  readonly unsafe: Send;
  readonly $queryRawUnsafe: (sql: string, ...values: Text[]) => PromiseLike<unknown>;
  readonly executeQuery: (compiled: object) => PromiseLike<unknown>;
  readonly raw: Send;
}

/** The `pg` client that this is or wraps, or else how to send through it. */
export function recognize(given: unknown): { pg: ClientBase } | { send: Send } {
  // Drizzle has its driver's client, or its driver's transaction, here.
  const inner = (given as { _?: { session?: { client?: unknown } } })._?.session?.client;
  const client = Object(inner ?? given) as Shapes;
  const has = (...names: (keyof Shapes)[]): boolean =>
    names.every((name) => typeof client[name] === "function");

  if (has("$queryRawUnsafe"))
    return { send: (sql, values) => client.$queryRawUnsafe(sql, ...values) };
  if (has("executeQuery"))
    return { send: (sql, values) => client.executeQuery(forKysely(sql, values)) };
  if (has("unsafe")) return { send: (sql, values) => client.unsafe(sql, values) };
  if (has("raw")) return { send: (sql, values) => client.raw(...forKnex(sql, values)) };
  if (has("query", "on", "off")) return { pg: client as unknown as ClientBase };
  if (has("query")) return { send: (sql, values) => client.query(sql, values) };
  throw refusal();
}

export function refusal(): HowdahError {
  return new HowdahError(
    "The option client must be a pg client; a transaction of Drizzle, Kysely, Knex, Prisma, TypeORM or " +
      "postgres.js; or at least { query: async (text, values) => ({ rows }) }.",
  );
}

function forKysely(sql: string, parameters: Text[]): object {
  const query = { kind: "RawNode", sqlFragments: [sql], parameters: [] };
  return { sql, parameters, query, queryId: { queryId: "howdah" } };
}

/** Knex takes a value for each `?`, even in a quoted name. */
function forKnex(sql: string, values: Text[]): Parameters<Send> {
  const bindings: Text[] = [];
  const marked = sql.replace(/"[^"]*"|\$(\d+)/g, (quoted, place?: string) => {
    if (place === undefined) return quoted.replaceAll("?", "\\?");
    bindings.push(values[Number(place) - 1] ?? null);
    return "?";
  });
  return [marked, bindings];
}
