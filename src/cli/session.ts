import { Admin } from "../client/admin.ts";
import { clientDatabase } from "../client/services.ts";
import { Connections } from "../db/connections.ts";
import type { Database } from "../db/database.ts";
import type { Setup } from "../api/setup.ts";
import { migrateThroughPlugins } from "../graphile/migration-hooks.ts";
import { codeOf, HowdahError, messageOf } from "../support/errors.ts";
import { tracingFor } from "../tracing/tracing.ts";
import type { Tracing } from "../tracing/tracing.ts";

export interface Session {
  readonly db: Database;
  readonly admin: Admin;
  readonly tracing: Tracing | undefined;
}

/** Runs one command. Only one that adds jobs may install the schema: a mistyped name must not. */
export async function inSession(
  setup: Setup,
  mayMigrate: boolean,
  command: (session: Session) => Promise<void>,
): Promise<void> {
  const { settings, logger } = setup;
  const tracing = tracingFor(settings, logger);
  if (mayMigrate) await migrateThroughPlugins(setup);
  const noMigrate = settings.noMigrate || !mayMigrate;
  const connections = await Connections.prepared({ ...settings, noMigrate }, logger, undefined);
  try {
    const db = clientDatabase(connections.applicationPool, settings, logger);
    await command({ db, admin: new Admin(db), tracing });
  } catch (error) {
    // A database error's other fields can quote a payload.
    throw codeOf(error) === undefined ? error : new HowdahError(messageOf(error));
  } finally {
    await Promise.all([connections.close(false), tracing?.close()]);
  }
}
