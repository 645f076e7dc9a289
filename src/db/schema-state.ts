import { HowdahError } from "../support/errors.ts";
import { shellWord } from "../support/shell-word.ts";
import { onlyRow } from "./database.ts";
import type { Operation, Queryable } from "./database.ts";
import { SQLSTATE } from "./errors.ts";
import { currentFunctions } from "./function-files.ts";
import { SHARED_SCHEMA_ID } from "./migration-files.ts";
import type { Migration } from "./migration-files.ts";
import type { Schema } from "./schema.ts";

/** The revisions of graphile-worker's schema that Howdah runs on: 0.16's to 0.18's. */
const OLDEST_REVISION = 18;
export const NEWEST_REVISION = 20;

export interface SchemaState {
  readonly serverVersion: number;
  readonly exists: boolean;
  /** graphile-worker's table of revisions. */
  readonly hasLedger: boolean;
  /** graphile-worker's revision; 0 if none is installed. */
  readonly revision: number;
  readonly lastBreakingRevision: number;
  readonly revisionAgeMs: number;
  /** The owner of the jobs table, quoted if need be; null if there is no such table. */
  readonly owner: string | null;
  /** Row-level security would show this role an empty queue. */
  readonly isHidden: boolean;
  /** Some of Howdah's objects belong to another role than the jobs table does. */
  readonly hasOtherOwner: boolean;
  readonly applied: readonly { id: number; hash: string }[];
  /** Whether this release's version of sql/ is installed. */
  readonly hasFunctions: boolean;
  /** An older release has installed itself later, and pointed the public functions that it knows at its own. */
  readonly hasMixedFunctions: boolean;
  /** Howdah's own, on the jobs table. */
  readonly validIndexes: readonly string[];
  readonly invalidIndexes: readonly string[];
}

// pg_class, not to_regclass(): a catalog cache may not know yet what another node just created.
const FIND_TABLES: Operation = {
  name: "find tables",
  isAdHoc: true,
  sql: `
    with schema as (select oid from pg_namespace where nspname = $1), class as (
      select oid, relname, relowner from pg_class
      where relnamespace = (select oid from schema)
        and relname in ('migrations', 'howdah_migrations', 'howdah_function_sets', '_private_jobs')
    ), jobs as (select * from class where relname = '_private_jobs'), index as (
      select (select relname::text from pg_class where oid = indexrelid) as name, indisvalid
      from pg_index where indrelid = (select oid from jobs)
    )
    select current_setting('server_version_num')::integer as server_version,
           quote_ident(current_user) as login,
           exists (select from schema) as has_schema,
           array(select relname::text from class) as tables,
           (select relowner::regrole::text from jobs) as owner,
           (select pg_has_role(relowner, 'member') and not pg_has_role(relowner, 'usage') from jobs)
             as must_set_role,
           (select relowner::regrole::text from class where relname <> '_private_jobs' and not (
              has_table_privilege(oid, 'select') and has_schema_privilege((select oid from schema), 'usage')
            ) order by relname desc limit 1) as withheld_by,
           exists (
             select from jobs, schema, lateral (
               select relowner from pg_class where relname ~ '^howdah_' and relnamespace = schema.oid
               union all
               select proowner from pg_proc where proname ~ '^howdah_' and pronamespace = schema.oid
             ) as ours where ours.relowner <> jobs.relowner
           ) as has_other_owner,
           (select count(distinct substring(prosrc from 'howdah_\\w+_([0-9a-f]{8})\\(')) > 1 from pg_proc
            where proname ~ '^howdah_' and proname !~ '_[0-9a-f]{8}$' and pronamespace = (select oid from schema))
             as has_mixed_functions,
           exists (select from jobs where row_security_active(oid)
             and not exists (select from pg_policy where polrelid = jobs.oid)) as is_hidden,
           array(select name from index where name ~ '^howdah' and indisvalid) as valid_indexes,
           array(select name from index where name ~ '^howdah' and not indisvalid) as invalid_indexes`,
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
  login: string;
  has_schema: boolean;
  tables: string[];
  owner: string | null;
  must_set_role: boolean | null;
  /** The owner of a ledger that this login may not read. */
  withheld_by: string | null;
  has_other_owner: boolean;
  has_mixed_functions: boolean;
  is_hidden: boolean;
  valid_indexes: string[];
  invalid_indexes: string[];
}

interface Revision {
  revision: number;
  breaking: number;
  age_ms: number;
}

export async function readSchemaState(db: Queryable, schema: Schema): Promise<SchemaState> {
  const found = onlyRow(await db.query<Tables>(FIND_TABLES, [schema.name]));
  if (found.server_version < 120_000) throw new HowdahError("Howdah needs PostgreSQL 12 or later.");
  if (found.withheld_by !== null) throw accessError(found, found.withheld_by, schema);
  const has = (table: string): boolean => found.tables.includes(table);
  const [revision] = has("migrations") ? await db.query<Revision>(READ_REVISION) : [];
  return {
    serverVersion: found.server_version,
    exists: found.has_schema,
    hasLedger: has("migrations"),
    revision: revision?.revision ?? 0,
    lastBreakingRevision: revision?.breaking ?? 0,
    revisionAgeMs: revision?.age_ms ?? 0,
    owner: found.owner,
    isHidden: found.is_hidden,
    hasOtherOwner: found.has_other_owner,
    applied: has("howdah_migrations") ? await db.query(READ_LEDGER) : [],
    hasFunctions:
      has("howdah_function_sets") &&
      (await db.query(FIND_FUNCTIONS, [currentFunctions().version])).length > 0,
    hasMixedFunctions: found.has_mixed_functions,
    validIndexes: found.valid_indexes,
    invalidIndexes: found.invalid_indexes,
  };
}

const READ_LEDGERS: Operation = {
  name: "read ledgers",
  isAdHoc: true,
  sql: `
    select from @schema.howdah_function_sets
    where version = $1 and array(select hash from @schema.howdah_migrations) @> $2
      and (select max(id) from @schema.migrations) between ${OLDEST_REVISION} and ${NEWEST_REVISION}
      and not row_security_active((select typrelid from pg_type where oid = pg_typeof(null::@schema._private_jobs)))`,
};

/** One cheap statement. False also if it fails, or cannot tell: `readSchemaState` then finds out why. */
export async function isSurelyUpToDate(
  db: Queryable,
  migrations: readonly Migration[],
): Promise<boolean> {
  const hashes = migrations.filter(({ id }) => id !== SHARED_SCHEMA_ID).map(({ hash }) => hash);
  const rows = await db.query(READ_LEDGERS, [currentFunctions().version, hashes]).catch(() => []);
  return rows.length > 0;
}

function accessError(found: Tables, withheldBy: string, schema: Schema): HowdahError {
  const { login, owner } = found;
  let cure = `Make it a member of their owner, with this SQL: grant ${withheldBy} to ${login}`;
  if (found.must_set_role) {
    cure = `It does not inherit from their owner. Mend that with this SQL: alter role ${login} set role ${owner}`;
  } else if (owner !== null && owner !== withheldBy) {
    cure =
      `Howdah's belong to ${withheldBy}, and the jobs to ${owner}. ` +
      `Run "howdah --schema-only" once as ${withheldBy}, or as a superuser, to give them to ${owner}.`;
  }
  const error = new HowdahError(
    `The role ${login} has no permission for the tables in ${schema.quoted}. ${cure}`,
  );
  return Object.assign(error, { code: SQLSTATE.insufficientPrivilege });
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

/** What must be applied before a node can work. Throws if this Howdah must not use the schema at all. */
export function pendingMigrations(
  state: SchemaState,
  schema: Schema,
  migrations: readonly Migration[],
): Migration[] {
  if (state.lastBreakingRevision > NEWEST_REVISION) {
    throw breakingRevisionError(state.lastBreakingRevision);
  }
  if (isTooOld(state)) {
    throw new HowdahError(
      `The schema ${schema.quoted} has graphile-worker's revision ${state.revision}; Howdah needs ` +
        `${OLDEST_REVISION} or later. Stop the old workers, then upgrade it with: ` +
        `npx graphile-worker@0.18 --schema-only --schema ${shellWord(schema.name)} --connection "$DATABASE_URL"`,
    );
  }
  return migrations.filter(({ id, name, hash, indexName }) => {
    const applied = state.applied.find((entry) => entry.id === id);
    if (applied && applied.hash !== hash) {
      throw new HowdahError(
        `The migration ${name} is not the one that was applied to ${schema.quoted}: ` +
          "its hash differs. Migrations must never be edited; reinstall Howdah.",
      );
    }
    if (id === SHARED_SCHEMA_ID) return state.revision === 0;
    return !applied && indexName === undefined;
  });
}
