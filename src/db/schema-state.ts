import { HowdahError } from "../support/errors.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { currentFunctions } from "./function-files.ts";
import { SHARED_SCHEMA_ID } from "./migration-files.ts";
import type { Migration } from "./migration-files.ts";
import type { Schema } from "./schema.ts";

/** The revisions of graphile-worker's schema that Howdah runs on: 0.16's to 0.18's. */
const OLDEST_REVISION = 18;
export const NEWEST_REVISION = 20;

export interface SchemaState {
  readonly exists: boolean;
  /** graphile-worker's revision; 0 if none is installed. */
  readonly revision: number;
  readonly lastBreakingRevision: number;
  readonly revisionAgeMs: number;
  /** Row-level security would show this role an empty queue. */
  readonly isHidden: boolean;
  readonly applied: readonly { id: number; hash: string }[];
  /** Whether this release's version of sql/ is installed. */
  readonly hasFunctions: boolean;
}

// pg_class, not to_regclass(): a catalog cache may not know yet what another node just created.
const FIND_TABLES: Operation = {
  name: "find tables",
  isAdHoc: true,
  sql: `
    select current_setting('server_version_num')::integer as server_version,
           count(schema.oid) > 0 as has_schema,
           bool_or(class.relname = 'migrations') is true as has_revisions,
           bool_or(class.relname = 'howdah_migrations') is true as has_ledger,
           bool_or(class.relname = 'howdah_function_sets') is true as has_function_sets,
           bool_or(class.relname = '_private_jobs' and row_security_active(class.oid)
             and not exists (select from pg_policy where polrelid = class.oid)) is true as is_hidden
    from pg_namespace as schema
    left join pg_class as class on class.relnamespace = schema.oid
      and class.relname in ('migrations', 'howdah_migrations', 'howdah_function_sets', '_private_jobs')
    where schema.nspname = $1`,
};

// Through JSON, because old revisions have no "breaking" column.
const READ_REVISION: Operation = {
  name: "read revision",
  isAdHoc: true,
  sql: `
    select coalesce(max(id), 0) as revision,
           coalesce(max(id) filter (where to_jsonb(entry) @> '{"breaking": true}'), 0) as breaking,
           coalesce(1000 * date_part('epoch', clock_timestamp() - max(ts)), 0) as age_ms
    from @schema.migrations as entry`,
};

const READ_LEDGER: Operation = {
  name: "read ledger",
  isAdHoc: true,
  sql: "select id, hash from @schema.howdah_migrations",
};

const FIND_FUNCTIONS: Operation = {
  name: "find functions",
  isAdHoc: true,
  sql: "select from @schema.howdah_function_sets where version = $1",
};

interface Tables {
  server_version: number;
  has_schema: boolean;
  has_revisions: boolean;
  has_ledger: boolean;
  has_function_sets: boolean;
  is_hidden: boolean;
}

interface Revision {
  revision: number;
  breaking: number;
  age_ms: number;
}

export async function readSchemaState(db: Queryable, schema: Schema): Promise<SchemaState> {
  const tables = onlyRow(await db.query<Tables>(FIND_TABLES, [schema.name]));
  if (tables.server_version < 120_000)
    throw new HowdahError("Howdah needs PostgreSQL 12 or later.");
  const [revision] = tables.has_revisions ? await db.query<Revision>(READ_REVISION) : [];
  return {
    exists: tables.has_schema,
    revision: revision?.revision ?? 0,
    lastBreakingRevision: revision?.breaking ?? 0,
    revisionAgeMs: revision?.age_ms ?? 0,
    isHidden: tables.is_hidden,
    applied: tables.has_ledger ? await db.query(READ_LEDGER) : [],
    hasFunctions:
      tables.has_function_sets &&
      (await db.query(FIND_FUNCTIONS, [currentFunctions().version])).length > 0,
  };
}

export function breakingRevisionError(revision: number): HowdahError {
  return new HowdahError(
    `The schema has graphile-worker's breaking revision ${revision}; ` +
      `this Howdah knows revisions up to ${NEWEST_REVISION}. Upgrade Howdah.`,
    { exitCode: 57 },
  );
}

export function isTooOld({ revision }: SchemaState): boolean {
  return revision > 0 && revision < OLDEST_REVISION;
}

/** What remains to be applied. Throws if this Howdah must not use the schema at all. */
export function pendingMigrations(
  state: SchemaState,
  schema: Schema,
  migrations: readonly Migration[],
): Migration[] {
  if (state.lastBreakingRevision > NEWEST_REVISION) {
    throw breakingRevisionError(state.lastBreakingRevision);
  }
  if (isTooOld(state)) {
    const shellWord = `'${schema.name.replaceAll("'", "'\\''")}'`;
    throw new HowdahError(
      `The schema ${schema.quoted} has graphile-worker's revision ${state.revision}; Howdah needs ` +
        `${OLDEST_REVISION} or later. Stop the old workers, then upgrade it with: ` +
        `npx graphile-worker@0.18 --schema-only --schema ${shellWord} --connection "$DATABASE_URL"`,
    );
  }
  return migrations.filter(({ id, name, hash }) => {
    const applied = state.applied.find((entry) => entry.id === id);
    if (applied && applied.hash !== hash) {
      throw new HowdahError(
        `The migration ${name} is not the one that was applied to ${schema.quoted}: ` +
          "its hash differs. Migrations must never be edited; reinstall Howdah.",
      );
    }
    return id === SHARED_SCHEMA_ID ? state.revision === 0 : !applied;
  });
}
