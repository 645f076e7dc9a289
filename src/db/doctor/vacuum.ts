import { adHoc, onlyRow } from "../database.ts";
import type { Queryable } from "../database.ts";
import type { Schema } from "../schema.ts";
import { JOBS_TABLE } from "./catalog.ts";

export interface TableHealth {
  /** Null if the server has no estimate, as after a restore. */
  readonly liveRows: number | null;
  readonly deadRows: number;
  readonly tableBytes: number;
  readonly indexBytes: number;
  readonly isAutovacuumOn: boolean;
  readonly isAutovacuumOnForTable: boolean;
}

// Estimates and file sizes, so the cost does not grow with the table.
const READ_HEALTH = adHoc(
  "read table health",
  `select case when reltuples >= 0 or n_live_tup > 0
            then greatest(reltuples, n_live_tup)::double precision end as "liveRows",
          n_dead_tup::double precision as "deadRows",
          pg_relation_size(relid)::double precision as "tableBytes",
          pg_indexes_size(relid)::double precision as "indexBytes",
          current_setting('autovacuum')::boolean as "isAutovacuumOn",
          coalesce((
            select option_value::boolean from pg_options_to_table(reloptions)
            where option_name = 'autovacuum_enabled'
          ), true) as "isAutovacuumOnForTable"
   from pg_stat_all_tables as stats join pg_class on pg_class.oid = relid
   where schemaname = $1 and stats.relname = '${JOBS_TABLE}'`,
);

export async function readTableHealth(db: Queryable, schema: Schema): Promise<TableHealth> {
  return onlyRow(await db.query<TableHealth>(READ_HEALTH, [schema.name]));
}

/** Something that keeps vacuum from removing rows. */
export interface SnapshotHolder {
  readonly kind: "session" | "standby" | "prepared" | "slot" | "logical slot";
  /** A process id, a prepared transaction's id, or a slot's name. */
  readonly name: string;
  readonly login: string | null;
  readonly database: string | null;
  /** Null if there is no such time, or this role may not see it. */
  readonly seconds: number | null;
  /** How many have begun since. */
  readonly transactions: number;
  /** Every later snapshot is as old as a transaction that has written and is still open. */
  readonly hasWritten: boolean;
}

// A snapshot matters only in its own database, a write in any. Vacuum ignores other vacuums. A session's
// statement is never read, as it may quote a payload.
const READ_HOLDERS = adHoc(
  "read snapshot holders",
  `select case when datid is null then 'standby' else 'session' end as kind, pid::text as name,
          usename::text as login, datname::text as database,
          date_part('epoch', clock_timestamp() - xact_start) as seconds,
          greatest(age(backend_xid), age(backend_xmin)) as transactions,
          backend_xid is not null as "hasWritten"
   from pg_stat_activity
   where pid <> pg_backend_pid() and usesysid is not null
     and coalesce(backend_type, '') <> 'parallel worker'
     and pid not in (select pid from pg_stat_progress_vacuum)
     and (backend_xid is not null
          or backend_xmin is not null and coalesce(datname = current_database(), true))
   union all
   select 'prepared', gid, owner, database, date_part('epoch', clock_timestamp() - prepared),
          age(transaction), true
   from pg_prepared_xacts
   union all
   select case when xmin is null then 'logical slot' else 'slot' end, slot_name, null, database, null,
          age(coalesce(xmin, catalog_xmin)), false
   from pg_replication_slots where xmin is not null or catalog_xmin is not null and not active
   order by transactions desc, "hasWritten" desc, seconds desc nulls last`,
);

/** Oldest first. */
export function readSnapshotHolders(db: Queryable): Promise<SnapshotHolder[]> {
  return db.query(READ_HOLDERS);
}
