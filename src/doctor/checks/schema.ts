import { readMigrations } from "../../db/migration-files.ts";
import { emptyLedgerProblem } from "../../db/restore-checks.ts";
import { isTooOld, NEWEST_REVISION, pendingMigrations } from "../../db/schema-state.ts";
import type { SchemaState } from "../../db/schema-state.ts";
import { HowdahError } from "../../support/errors.ts";
import { schemaOnly } from "../commands.ts";
import { problem, skipped, warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { named, reasonOf } from "../words.ts";

const LEDGERS = ["migrations", "howdah_migrations", "howdah_function_sets"];

export async function checkSchema(subject: Subject): Promise<Verdict> {
  const name = named(subject.schema.name);
  if (!(await mayReadLedgers(subject))) return skipped(`This login may not read ${name}.`);
  try {
    const state = await subject.schemaState();
    if (emptyLedgerProblem(state, subject.schema))
      return skipped(`The ledger of ${name} is empty.`);
    const summary =
      state.revision === 0
        ? `${name} is not installed.`
        : `${name} is at graphile-worker's revision ${state.revision}.`;
    return { summary, findings: findingsIn(state, subject) };
  } catch (error) {
    if (!(error instanceof HowdahError)) throw error;
    const finding = problem(
      "schema-refused",
      `${reasonOf(error, subject.settings)}.`,
      "No node will start until that is done.",
    );
    return { summary: `This Howdah cannot use ${name}.`, findings: [finding] };
  }
}

/** Whether a node would have to create something before it could work. False if that is not known. */
export async function needsMigration(subject: Subject): Promise<boolean> {
  return subject
    .schemaState()
    .then((state) => isBehind(state, subject))
    .catch(() => false);
}

export async function mayReadLedgers(subject: Subject): Promise<boolean> {
  const ledgers = (await subject.tables()).filter(({ name }) => LEDGERS.includes(name));
  const { mayUse } = await subject.access();
  return ledgers.every(({ mayRead }) => mayUse && mayRead);
}

/** Indexes are left to their own check, as nodes work without them. */
function isBehind(state: SchemaState, { schema }: Subject): boolean {
  return pendingMigrations(state, schema, readMigrations()).length > 0 || !state.hasFunctions;
}

function findingsIn(state: SchemaState, subject: Subject): Finding[] {
  if (isTooOld(state)) {
    return [
      problem(
        "schema-too-old",
        "The schema is older than graphile-worker 0.16's, so no node will start on it.",
        "Stop the old workers, then upgrade it, with DATABASE_URL naming this database.",
        schemaOnly(subject.schema, "npx graphile-worker@0.18"),
      ),
    ];
  }
  if (isBehind(state, subject)) return [behind(state, subject)];
  if (state.revision <= NEWEST_REVISION) return [];
  return [
    warning(
      "schema-newer",
      `This Howdah knows revisions up to ${NEWEST_REVISION}. No later one is marked as breaking, ` +
        "so nodes go on.",
      "Upgrade Howdah.",
    ),
  ];
}

function behind(state: SchemaState, { schema, settings }: Subject): Finding {
  const [code, fact, cure] =
    state.revision === 0
      ? [
          "schema-missing",
          "There is no queue here.",
          "Check --schema and the database. To install it:",
        ]
      : state.applied.length === 0
        ? ["schema-not-adopted", "Only graphile-worker's part is installed.", "Add Howdah's:"]
        : ["schema-outdated", "The schema is that of another release of Howdah.", "Update it:"];
  return settings.noMigrate
    ? problem(code, `${fact} With --no-migrate, no node will start.`, cure, schemaOnly(schema))
    : warning(
        code,
        `${fact} The first node to start installs what it needs.`,
        cure,
        schemaOnly(schema),
      );
}
