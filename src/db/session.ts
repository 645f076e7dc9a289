import type * as pg from "pg";

import { processIdOf } from "./cancel.ts";
import { adHoc } from "./database.ts";
import type { Queryable } from "./database.ts";

/** A server process. Its start tells it from a later one with the same id. */
export interface Session {
  readonly pid: number;
  readonly startedAt: string | null;
}

// Only the login may see and end its backends, and not a role that it has set. The argument is null,
// for all backends, but has the role set aside first.
const BACKENDS =
  "set_config('role', 'none', true) as role, pg_stat_get_activity(nullif(length(role), 4))";

// Our statements need a new snapshot for each of their steps, and have deadlines of their own.
const PREPARE = adHoc(
  "prepare session",
  `select pid, backend_start::text as "startedAt", array(
     select set_config(name, setting, false) from (values
       ('default_transaction_isolation', 'read committed'), ('statement_timeout', '0'),
       ('lock_timeout', '0'), ('transaction_timeout', '0'), ('idle_session_timeout', '0'),
       ('idle_in_transaction_session_timeout', '30s')
     ) as wanted (name, setting)
     where current_setting(name, true) <> setting
   ) as changed
   from ${BACKENDS} where pid = $1 and pid = pg_backend_pid()`,
);

const sessions = new WeakMap<pg.ClientBase, Session>();

/**
 * Sets aside the role's and the database's defaults on one of Howdah's own connections. Behind a pooler,
 * which shows a process id of its own, the session is shared and so is left alone.
 */
export async function prepareSession(db: Queryable, client: pg.ClientBase): Promise<void> {
  // pg's own timeout only rejects the promise, and leaves the statement running.
  const { connectionParameters = {} } = client as { connectionParameters?: object };
  Object.assign(connectionParameters, { query_timeout: false });
  const [session] = await db.query<Session>(PREPARE, [processIdOf(client)]);
  if (session) sessions.set(client, session);
}

/** Undefined behind a pooler. */
export function sessionOf(client: pg.ClientBase): Session | undefined {
  return sessions.get(client);
}

const END = adHoc(
  "end sessions",
  `select pid, backend_start::text as "startedAt", pg_terminate_backend(pid)
   from ${BACKENDS}
   where (pid, backend_start) in (select * from unnest($1::integer[], $2::timestamptz[]))`,
);

/** Tells those of these sessions that still exist to end, and returns them. */
export function endSessions(db: Queryable, given: readonly Session[]): Promise<Session[]> {
  return db.query(END, [given.map(({ pid }) => pid), given.map(({ startedAt }) => startedAt)]);
}

const CONNECTION_LIMIT = adHoc(
  "read connection limit",
  `select least(
     (select nullif(rolconnlimit, -1) from pg_roles where rolname = session_user and not rolsuper),
     (select nullif(datconnlimit, -1) from pg_database
      where datname = current_database() and not current_setting('is_superuser')::boolean),
     current_setting('max_connections')::integer
       - current_setting('superuser_reserved_connections')::integer
   ) as "limit"`,
);

/** The most connections that the server gives this login, on all its hosts together. */
export async function readConnectionLimit(db: Queryable): Promise<number> {
  const [row] = await db.query<{ limit: number }>(CONNECTION_LIMIT);
  return row?.limit ?? Infinity;
}
