import { createHash } from "node:crypto";

import { MIGRATION_FILES } from "../support/embedded-files.ts";

export interface Migration {
  readonly id: number;
  readonly name: string;
  readonly sql: string;
  readonly hash: string;
  /** Set if the file is one `create index concurrently` on the jobs table. */
  readonly indexName: string | undefined;
  /** The table, function or type that it creates first, if any. */
  readonly firstObject: string;
}

/** Migration 0 is graphile-worker's schema, applied only where there is none. The rest are ours. */
export const SHARED_SCHEMA_ID = 0;

let migrations: readonly Migration[] | undefined;

export function readMigrations(): readonly Migration[] {
  return (migrations ??= MIGRATION_FILES.map(({ path: name, text: sql }) => ({
    id: Number.parseInt(name, 10),
    name,
    sql,
    hash: createHash("sha256").update(sql).digest("hex"),
    indexName: /^create index concurrently (\w+)/m.exec(sql)?.[1],
    firstObject: /^create \w+ @schema\.(\w+)/m.exec(sql)?.[1] ?? "",
  })));
}
