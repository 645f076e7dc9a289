// Runs operations on the `{ client }` that a caller passed, and so in the caller's transaction.

import pg from "pg";

import { sameClient } from "./clients.ts";
import type { Database, Operation, Queryable } from "./database.ts";
import { recognize, refusal } from "./foreign-clients.ts";
import type { Send, TransactionClient } from "./foreign-clients.ts";
import type { Schema } from "./schema.ts";

/** `db` must not prepare statements: one that a pooler refuses would spoil the transaction. */
export function onClient(db: Database, client: TransactionClient): Queryable {
  const known = recognize(client);
  if ("pg" in known) return db.through(sameClient(known.pg));
  return {
    query: (operation, values = []) => queryAsText(known.send, db.schema, operation, values),
  };
}

/**
 * Each library converts values in its own way, and some rename columns or parse what looks like JSON. So only
 * text goes in, and only text that looks like nothing comes out. The operation must cast each of its parameters.
 */
async function queryAsText<Row>(
  send: Send,
  schema: Schema,
  { sql }: Operation,
  values: unknown[],
): Promise<Row[]> {
  const wrapped = `select '=' || to_json(found)::text as found from (${sql.replace(/\$\d+/g, "$&::text")}) as found`;
  const reply = await Promise.resolve(send(schema.render(wrapped), values.map(asText))).catch(
    (error: unknown) => {
      // Knex begins its message with the statement and its values.
      if (error instanceof Error)
        error.message = error.message.replace(/^select '='.*\) as found - /s, "");
      throw error;
    },
  );
  const rows = Array.isArray(reply) ? reply : (reply as { rows?: unknown } | undefined)?.rows;
  if (!Array.isArray(rows)) throw refusal();
  return Array.from(rows, (row: object) => parseRow(Object.values(row)[0] as string) as Row);
}

function asText(value: unknown): string | null {
  if (value === null || value === undefined) return null;
  if (!Array.isArray(value)) return (value as string | number | boolean).toString();
  const quoted = (text: string | null): string =>
    text === null ? "null" : `"${text.replace(/["\\]/g, "\\$&")}"`;
  return `{${value.map((entry) => quoted(asText(entry))).join()}}`;
}

/** Gives an id and times the types that `pg` would. */
function parseRow(text: string): object {
  const json = text.slice(1).replace(/^\{"id":(\d+)/, '{"id":"$1"');
  const row = JSON.parse(json) as Record<string, unknown>;
  const parseTime = pg.types.getTypeParser(pg.types.builtins.TIMESTAMPTZ) as (
    time: string,
  ) => unknown;
  for (const [column, value] of Object.entries(row)) {
    if (column.endsWith("_at") && typeof value === "string")
      row[column] = parseTime(value.replace("T", " "));
  }
  return row;
}
