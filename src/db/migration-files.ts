import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";

import { packageFile } from "../support/package.ts";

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

export function readMigrations(): Migration[] {
  const folder = packageFile("migrations/");
  return readdirSync(folder)
    .filter((name) => /^\d{4}_\w+\.sql$/.test(name))
    .sort()
    .map((name) => {
      const sql = readSqlFile(new URL(name, folder));
      return {
        id: Number.parseInt(name, 10),
        name,
        sql,
        hash: createHash("sha256").update(sql).digest("hex"),
        indexName: /^create index concurrently (\w+)/m.exec(sql)?.[1],
        firstObject: /^create \w+ @schema\.(\w+)/m.exec(sql)?.[1] ?? "",
      };
    });
}

/** Git on Windows may change line endings, which is no edit. */
export function readSqlFile(file: URL): string {
  return readFileSync(file, "utf8").replaceAll("\r\n", "\n");
}
