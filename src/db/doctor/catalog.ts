// These read only the catalogs, so they need no privilege and wait for no lock.

import { adHoc, onlyRow } from "../database.ts";
import type { Queryable } from "../database.ts";
import type { Schema } from "../schema.ts";

export const JOBS_TABLE = "_private_jobs";

const NAMESPACE = "(select oid from pg_namespace where nspname = $1)";
// The schema may hold an application's tables too.
const IS_QUEUE_TABLE = `relnamespace = ${NAMESPACE} and relkind = 'r' and (
  starts_with(relname, 'howdah_') or relname in (
    'migrations', '_private_jobs', '_private_job_queues', '_private_tasks', '_private_known_crontabs'))`;

export interface SchemaAccess {
  readonly exists: boolean;
  readonly mayUse: boolean;
  /** Objects in the schema, or the schema itself if there is none. */
  readonly mayCreate: boolean;
}

const READ_ACCESS = adHoc(
  "read schema access",
  `select oid is not null as exists, has_schema_privilege(oid, 'usage') is true as "mayUse",
          coalesce(has_schema_privilege(oid, 'create'),
                   has_database_privilege(current_database(), 'create')) as "mayCreate"
   from (select ${NAMESPACE} as oid) as schema`,
);

export async function readSchemaAccess(db: Queryable, schema: Schema): Promise<SchemaAccess> {
  return onlyRow(await db.query<SchemaAccess>(READ_ACCESS, [schema.name]));
}

export interface Table {
  readonly name: string;
  readonly owner: string;
  readonly isOwnerSuperuser: boolean;
  readonly isMemberOfOwner: boolean;
  /** Membership alone does not give these, if it is NOINHERIT. */
  readonly hasOwnersRights: boolean;
  readonly mayRead: boolean;
  readonly mayWrite: boolean;
  /** Whether row security applies to this role. */
  readonly isFiltered: boolean;
  readonly hasPolicy: boolean;
}

const READ_TABLES = adHoc(
  "read tables",
  `select relname as name, rolname as owner, rolsuper as "isOwnerSuperuser",
          pg_has_role(relowner, 'member') as "isMemberOfOwner",
          pg_has_role(relowner, 'usage') as "hasOwnersRights",
          has_table_privilege(class.oid, 'select') as "mayRead",
          has_table_privilege(class.oid, 'insert') and has_table_privilege(class.oid, 'update')
            and has_table_privilege(class.oid, 'delete') as "mayWrite",
          row_security_active(class.oid) as "isFiltered",
          exists (
            select from pg_policy, unnest(polroles) as role
            where polrelid = class.oid and polpermissive
              and case when role = 0 then true else pg_has_role(role, 'usage') end
          ) as "hasPolicy"
   from pg_class as class join pg_roles on pg_roles.oid = relowner
   where ${IS_QUEUE_TABLE} order by relname`,
);

export function readTables(db: Queryable, schema: Schema): Promise<Table[]> {
  return db.query(READ_TABLES, [schema.name]);
}

export interface OtherOwner {
  readonly owner: string;
  readonly objects: number;
}

const READ_OTHER_OWNERS = adHoc(
  "read other owners",
  `select pg_get_userbyid(owner) as owner, count(*)::integer as objects
   from (
     select relname, relowner from pg_class
     where relnamespace = ${NAMESPACE} and relkind in ('r', 'v', 'c')
     union all
     select proname, proowner from pg_proc where pronamespace = ${NAMESPACE}
   ) as object (name, owner)
   where starts_with(name, 'howdah_') and pg_get_userbyid(owner) <> $2
   group by 1 order by 1`,
);

/** The roles other than `owner` that own some of Howdah's objects. */
export function readOtherOwners(
  db: Queryable,
  schema: Schema,
  owner: string,
): Promise<OtherOwner[]> {
  return db.query(READ_OTHER_OWNERS, [schema.name, owner]);
}

export interface Index {
  readonly name: string;
  readonly isValid: boolean;
  readonly isBuilding: boolean;
}

// The progress of another role's build names no index, but its locks name the table.
const READ_INDEXES = adHoc(
  "read indexes",
  `select index.relname as name, indisvalid as "isValid", not indisvalid and exists (
            select from pg_stat_progress_create_index as build join pg_locks using (pid)
            where build.datname = current_database() and relation = indrelid
              and coalesce(nullif(index_relid, 0), indexrelid) = indexrelid
          ) as "isBuilding"
   from pg_index
   join pg_class as index on index.oid = indexrelid
   join pg_class as jobs on jobs.oid = indrelid
   where jobs.relnamespace = ${NAMESPACE} and jobs.relname = '${JOBS_TABLE}' order by 1`,
);

export function readJobIndexes(db: Queryable, schema: Schema): Promise<Index[]> {
  return db.query(READ_INDEXES, [schema.name]);
}

export interface TableLock {
  /** Null for a prepared transaction. */
  readonly processId: number | null;
  readonly transaction: string;
  readonly login: string | null;
  readonly tables: string[];
  readonly isGranted: boolean;
  readonly blockedBy: number[];
}

// The modes that keep writers out. A request that still waits does so too, as writers queue behind it.
const READ_LOCKS = adHoc(
  "read table locks",
  `select pid as "processId", virtualtransaction as transaction, usename as login,
          array_agg(distinct relname::text) as tables, bool_or(granted) as "isGranted",
          coalesce(pg_blocking_pids(pid), '{}') as "blockedBy"
   from pg_locks
   join pg_class on pg_class.oid = relation
   left join pg_stat_activity using (pid)
   where locktype = 'relation' and ${IS_QUEUE_TABLE}
     and database = (select oid from pg_database where datname = current_database())
     and mode in ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')
   group by 1, 2, 3 order by 5 desc, 1 limit 5`,
);

export function readTableLocks(db: Queryable, schema: Schema): Promise<TableLock[]> {
  return db.query(READ_LOCKS, [schema.name]);
}
