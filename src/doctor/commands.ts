// A cure is pasted from a terminal, so a character that cannot be shown is escaped and not replaced.

import type { Server } from "../db/doctor/server.ts";
import type { Schema } from "../db/schema.ts";
import { isPlain, shellWord, UNPRINTABLE } from "../support/shell-word.ts";
import type { Command } from "./report.ts";

const hex = (character: string): string => character.charCodeAt(0).toString(16).padStart(4, "0");

export function identifier(name: string): string {
  const quoted = `"${name.replaceAll('"', '""')}"`;
  if (isPlain(name)) return quoted;
  return `U&${quoted.replaceAll("\\", "\\\\").replace(UNPRINTABLE, (each) => `\\${hex(each)}`)}`;
}

export function literal(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  if (isPlain(text) && !text.includes("\\")) return quoted;
  return `E${quoted.replaceAll("\\", "\\\\").replace(UNPRINTABLE, (each) => `\\u${hex(each)}`)}`;
}

export function inSchema(schema: Schema, name: string): string {
  return `${identifier(schema.name)}.${identifier(name)}`;
}

export function sql(statement: string): Command {
  return { language: "sql", text: `${statement};` };
}

/** It names no database, as a URL may hold a password. */
export function schemaOnly(schema: Schema, program = "howdah"): Command {
  return { language: "shell", text: `${program} --schema-only --schema ${shellWord(schema.name)}` };
}

/** A setting for one role in one database beats those of the role, the database and the server. */
export function setForLogin({ login, database }: Server, name: string, value: string): Command {
  return sql(
    `alter role ${identifier(login)} in database ${identifier(database)} set ${name} = ${value}`,
  );
}

export function endSession(processId: number | string): Command {
  return sql(`select pg_terminate_backend(${processId})`);
}
