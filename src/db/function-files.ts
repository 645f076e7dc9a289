// sql/ holds today's text of each database function and type, one to a file: `sql/lease/lease.sql`
// is howdah_lease. Nodes of two releases share a database, and neither may replace what the other
// calls. So each is installed with a hash of the whole folder after its name, and `Schema` adds that
// to every mention. Only those in sql/public/ keep their names, and are replaced.

import { createHash } from "node:crypto";

import { FUNCTION_FILES } from "../support/embedded-files.ts";

export interface FunctionSet {
  readonly version: string;
  /** The names that carry the version. */
  readonly privateNames: ReadonlySet<string>;
  /** Creates them all. */
  readonly sql: string;
  /** Replaces only the public ones. */
  readonly publicSql: string;
}

let functions: FunctionSet | undefined;

export function currentFunctions(): FunctionSet {
  return (functions ??= readFunctions());
}

function readFunctions(): FunctionSet {
  // Signatures need the types. Bodies are not checked until they run, so no other order matters.
  const isType = ({ text }: { text: string }): number => Number(/^create type/m.test(text));
  const sql = FUNCTION_FILES.toSorted((a, b) => isType(b) - isType(a))
    .map(({ text }) => text)
    .join("\n");
  const privateNames = FUNCTION_FILES.filter(({ path }) => !path.startsWith("public/")).map(
    ({ path }) => path.replace(/^.*\/(\w+)\.sql$/, "howdah_$1"),
  );
  const publicSql = FUNCTION_FILES.flatMap(({ path, text }) =>
    path.startsWith("public/") ? text : [],
  ).join("\n");
  const version = createHash("sha256").update(sql).digest("hex").slice(0, 8);
  return { version, privateNames: new Set(privateNames), sql, publicSql };
}
