// What Howdah reads from its own package. build.js puts the values in place of this code, so that they
// go with it into an application's bundle.

import { readdirSync, readFileSync } from "node:fs";

export interface SqlFile {
  /** Within its folder. */
  readonly path: string;
  readonly text: string;
}

const root = new URL("../../", import.meta.url);

/** Git on Windows may change line endings, which is no edit. */
function read(path: string): string {
  return readFileSync(new URL(path, root), "utf8").replaceAll("\r\n", "\n");
}

function sqlFilesIn(folder: string): SqlFile[] {
  return readdirSync(new URL(folder, root), { recursive: true, encoding: "utf8" })
    .map((path) => path.replaceAll("\\", "/"))
    .filter((path) => path.endsWith(".sql"))
    .sort()
    .map((path) => ({ path, text: read(`${folder}/${path}`) }));
}

export const VERSION: string = (JSON.parse(read("package.json")) as { version: string }).version;
export const MIGRATION_FILES: readonly SqlFile[] = sqlFilesIn("migrations").filter(({ path }) =>
  /^\d{4}_\w+\.sql$/.test(path),
);
export const FUNCTION_FILES: readonly SqlFile[] = sqlFilesIn("sql");
