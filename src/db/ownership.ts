// Logins come and go, so whatever Howdah installs belongs to the role that owns the queue.

import { adHoc } from "./database.ts";
import type { Queryable } from "./database.ts";
import type { Schema } from "./schema.ts";

// The schema's owner; without a schema, the database's, unless a superuser is installing.
const FIND_INSTALLER = adHoc(
  "find installer",
  `select rolname as role, current_setting('role') as previous
   from pg_roles, pg_database as db left join pg_namespace as schema on schema.nspname = $1
   where db.datname = current_database() and rolname <> current_user
     and pg_roles.oid = case
       when pg_get_userbyid(schema.nspowner) !~ '^pg_' then schema.nspowner
       when not current_setting('is_superuser')::boolean then db.datdba
     end
     and pg_has_role(pg_roles.oid, 'usage')
     and (current_setting('server_version_num')::integer < 160000 or pg_has_role(pg_roles.oid, 'set'))`,
);
const SET_ROLE = adHoc("set role", "select set_config('role', $1, true)");

/** Runs the install of a new queue as the role that is to own it, if this login is a member of one. */
export async function asOwner(
  transaction: Queryable,
  schema: Schema,
  install: () => Promise<void>,
): Promise<void> {
  const [installer] = await transaction.query<{ role: string; previous: string }>(FIND_INSTALLER, [
    schema.name,
  ]);
  if (installer) await transaction.query(SET_ROLE, [installer.role]);
  await install();
  if (installer) await transaction.query(SET_ROLE, [installer.previous]);
}

// Only from a member of the new owner, which so loses nothing.
const FIND_STRAYS = adHoc(
  "find strays",
  `select string_agg(format('alter %s %s owner to %s', kind, name, jobs.relowner::regrole), '; ') as sql
   from pg_namespace as schema
   join pg_class as jobs on jobs.relnamespace = schema.oid and jobs.relname = '_private_jobs',
   lateral (
     select case relkind when 'c' then 'type' else 'table' end, oid::regclass::text, relowner
     from pg_class where relnamespace = schema.oid and relname ~ '^howdah_' and relkind in ('r', 'c')
     union all
     select 'function', oid::regprocedure::text, proowner
     from pg_proc where pronamespace = schema.oid and proname ~ '^howdah_'
   ) as object (kind, name, owner)
   where schema.nspname = $1 and owner <> jobs.relowner
     and pg_has_role(owner, 'usage') and pg_has_role(owner, jobs.relowner, 'usage')
     and (current_setting('server_version_num')::integer < 160000 or pg_has_role(jobs.relowner, 'set'))
     and has_schema_privilege(jobs.relowner, schema.oid, 'create')`,
);

/** Gives Howdah's tables and functions to the owner of the jobs table, as far as this login may. */
export async function handOver(transaction: Queryable, schema: Schema): Promise<void> {
  const [strays] = await transaction.query<{ sql: string | null }>(FIND_STRAYS, [schema.name]);
  if (strays?.sql) await transaction.query({ ...adHoc("hand over", strays.sql), isVerbatim: true });
}
