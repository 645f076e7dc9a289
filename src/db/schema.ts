import { createHash } from "node:crypto";

import { currentFunctions } from "./function-files.ts";

/** The schema that holds a queue. SQL names it `@schema`, and quotes function bodies with `$body$`. */
export class Schema {
  readonly name: string;
  readonly quoted: string;
  /** Short and safe, for names of prepared statements. */
  readonly digest: string;
  readonly #bodyQuote: string;

  constructor(name: string) {
    this.name = name;
    this.quoted = `"${name.replaceAll('"', '""')}"`;
    this.digest = createHash("sha256").update(name).digest("hex").slice(0, 12);
    // A name cannot contain its own digest, so it cannot end a function body early.
    this.#bodyQuote = name.includes("$") ? `$body_${this.digest}$` : "$body$";
  }

  /** Also gives the functions of sql/ the names under which this release installs them. */
  render(sql: string): string {
    const { privateNames, version } = currentFunctions();
    return this.renderMigration(
      sql.replace(/\bhowdah_\w+/g, (name) =>
        privateNames.has(name) ? `${name}_${version}` : name,
      ),
    );
  }

  /** The first migrations create functions too, under plain names, which their release calls. */
  renderMigration(sql: string): string {
    return sql.replace(/@schema|\$body\$/g, (mark) =>
      mark === "@schema" ? this.quoted : this.#bodyQuote,
    );
  }
}
