import { JOBS_TABLE } from "../../db/doctor/catalog.ts";
import type { Index } from "../../db/doctor/catalog.ts";
import { readMigrations } from "../../db/migration-files.ts";
import type { Schema } from "../../db/schema.ts";
import { inSchema, schemaOnly, sql } from "../commands.ts";
import { skipped, warning } from "../report.ts";
import type { Finding, Verdict } from "../report.ts";
import type { Subject } from "../subject.ts";
import { listed, named } from "../words.ts";

/** graphile-worker's, which no migration builds a second time. */
const STOCK_INDEXES = {
  jobs_main_index:
    "(priority, run_at) include (id, task_id, job_queue_id) where is_available = true",
  jobs_no_queue_index:
    "(priority, run_at) include (id, task_id) where is_available = true and job_queue_id is null",
};

export function howdahIndexes(): string[] {
  return readMigrations().flatMap(({ indexName }) => indexName ?? []);
}

export async function checkIndexes(subject: Subject): Promise<Verdict> {
  if ((await subject.table()) === undefined) return skipped("There is no jobs table.");
  const { schema } = subject;
  const indexes = await subject.indexes();
  const ours = howdahIndexes();
  const isMissing = (name: string): boolean => !indexes.some((index) => index.name === name);
  const building = indexes.filter(({ isBuilding }) => isBuilding).map(({ name }) => name);
  const invalid = indexes.filter(({ isValid, isBuilding }) => !isValid && !isBuilding);
  const ourInvalid = ours.filter((name) => invalid.some((index) => index.name === name));

  const findings = [
    ...ourIndexes("missing", ours.filter(isMissing), subject),
    ...ourIndexes("invalid", ourInvalid, subject),
    ...Object.entries(STOCK_INDEXES)
      .filter(([name]) => isMissing(name))
      .map(([name, definition]) => missingStockIndex(name, definition, schema)),
    ...invalid.filter(({ name }) => !ours.includes(name)).map((each) => otherInvalid(each, schema)),
  ];
  if (building.length > 0) {
    findings.push(
      warning(
        "index-building",
        `The build of ${listed(building)} has not finished.`,
        "Wait for it. It waits in turn for every transaction that is older than itself.",
      ),
    );
  }
  const valid = indexes.filter(({ name, isValid }) => isValid && ours.includes(name));
  return { summary: `${valid.length} of Howdah's ${ours.length} indexes are in use.`, findings };
}

function ourIndexes(state: string, names: string[], { schema, settings }: Subject): Finding[] {
  if (names.length === 0) return [];
  return [
    warning(
      `index-${state}`,
      `${listed(names)} ${names.length === 1 ? "is" : "are"} ${state}. Nodes still work, but slowly on a large table.`,
      settings.noMigrate
        ? "With --no-migrate no node builds an index. Do it now, which holds up no writer."
        : "A node builds indexes in the background. To do it now, and wait:",
      schemaOnly(schema),
    ),
  ];
}

function missingStockIndex(name: string, definition: string, schema: Schema): Finding {
  return warning(
    "index-missing",
    `graphile-worker's index ${named(name)} is missing, so a lease may read the whole table.`,
    "As the table's owner, build it. That holds up no writer.",
    sql(`create index concurrently ${name} on ${inSchema(schema, JOBS_TABLE)} ${definition}`),
  );
}

function otherInvalid({ name }: Index, schema: Schema): Finding {
  // These are what an interrupted REINDEX CONCURRENTLY leaves beside the real index.
  const isLeftover = /_cc(new|old)\d*$/.test(name);
  return warning(
    "index-invalid",
    `The index ${named(name)} is invalid. No statement can use it, yet it may slow every write.`,
    `As the table's owner, ${isLeftover ? "drop it" : "build it again"}.`,
    sql(`${isLeftover ? "drop" : "reindex"} index concurrently ${inSchema(schema, name)}`),
  );
}
