import { adHoc, onlyRow } from "../database.ts";
import type { Database, Queryable } from "../database.ts";

/**
 * Runs each statement in a read-only transaction, which the server itself stops in time. The settings
 * are local to it, so they replace the role's timeouts and leave nothing on a pooler's connection.
 */
export function readOnly(db: Database, statementMs: number, lockMs: number): Queryable {
  const guard = adHoc(
    "read only",
    `set transaction read only; set local statement_timeout = ${statementMs};
     set local lock_timeout = ${lockMs}; set local idle_in_transaction_session_timeout = 0;
     set local jit = off; set local max_parallel_workers_per_gather = 0;
     select set_config('transaction_timeout', '0', true)
     where current_setting('transaction_timeout', true) is not null`,
  );
  return {
    query: (operation, values) =>
      db.transaction(async (transaction) => {
        await transaction.query(guard);
        return transaction.query(operation, values);
      }),
  };
}

export interface Server {
  readonly version: string;
  readonly versionNumber: number;
  readonly database: string;
  /** Whose settings and connection limit apply. */
  readonly login: string;
  /** Whose privileges apply. It differs from the login if that has a default `role`. */
  readonly role: string;
  readonly processId: number;
  readonly isStandby: boolean;
  readonly isReadOnly: boolean;
  readonly isolation: string;
}

const READ_SERVER = adHoc(
  "read server",
  `select split_part(current_setting('server_version'), ' ', 1) as version,
          current_setting('server_version_num')::integer as "versionNumber",
          current_database() as database, session_user as login, current_user as role,
          pg_backend_pid() as "processId", pg_is_in_recovery() as "isStandby",
          current_setting('default_transaction_read_only')::boolean as "isReadOnly",
          current_setting('default_transaction_isolation') as isolation`,
);

export async function readServer(db: Queryable): Promise<Server> {
  return onlyRow(await db.query<Server>(READ_SERVER));
}

export interface Timeout {
  readonly name: string;
  readonly ms: number;
  readonly shown: string;
  /** As pg_settings words it: "user", "database", "client" and so on. */
  readonly source: string;
}

const READ_TIMEOUTS = adHoc(
  "read timeouts",
  `select name, setting::integer as ms, current_setting(name) as shown, source from pg_settings
   where name = any ($1) and setting <> '0' order by name`,
);

/** Those that are set. `db` must not be `readOnly`, whose own timeouts would be reported. */
export function readTimeouts(db: Queryable, names: readonly string[]): Promise<Timeout[]> {
  return db.query(READ_TIMEOUTS, [names]);
}

export interface ConnectionLimit {
  readonly scope: "role" | "database" | "server";
  readonly limit: number;
  /** Without the asking connection. */
  readonly used: number;
  /** Of those, the ones that are named as a node's are. */
  readonly usedByHowdah: number;
}

// An ordinary role sees no backend_type in other roles' rows, but only clients have both a user and a
// database. Superusers are exempt from the first two limits, and may use the reserved connections.
const READ_LIMITS = adHoc(
  "read connection limits",
  `with login as (select oid, rolsuper, rolconnlimit from pg_roles where rolname = session_user),
   client as (
     select usesysid, datname, datname = current_database()
              and application_name in ('howdah', current_setting('application_name')) as is_howdah
     from pg_stat_activity
     where pid <> pg_backend_pid() and usesysid is not null and datid is not null
       and coalesce(backend_type, 'client backend') = 'client backend'
   ), bound (scope, most) as (
     select 'role', rolconnlimit from login where not rolsuper
     union all
     select 'database', datconnlimit from pg_database, login
     where datname = current_database() and not rolsuper
     union all
     select 'server', current_setting('max_connections')::integer - case when rolsuper then 0 else
              current_setting('superuser_reserved_connections')::integer
              + coalesce(current_setting('reserved_connections', true)::integer, 0) end
     from login
   )
   select scope, most as "limit", used.* from bound, login, lateral (
     select count(*)::integer as used, count(*) filter (where is_howdah)::integer as "usedByHowdah"
     from client
     where case scope when 'role' then usesysid = login.oid
                      when 'database' then datname = current_database() else true end
   ) as used
   where most >= 0`,
);

export function readConnectionLimits(db: Queryable): Promise<ConnectionLimit[]> {
  return db.query(READ_LIMITS);
}

// A channel of its own, so that no node wakes.
const LISTEN = adHoc("listen", 'listen "howdah:doctor"');
const UNLISTEN = adHoc("unlisten", 'unlisten "howdah:doctor"');
const NOTIFY = adHoc("notify", "select pg_notify('howdah:doctor', $1)");

export async function setListening(db: Queryable, isListening: boolean): Promise<void> {
  await db.query(isListening ? LISTEN : UNLISTEN);
}

export async function notify(db: Queryable, token: string): Promise<void> {
  await db.query(NOTIFY, [token]);
}
