// Migrates inside a preset's `bootstrap` and `migrate` middleware and their hooks.

import type { Setup } from "../api/setup.ts";
import { borrow, patient, sameClient } from "../db/clients.ts";
import type { ClientSource } from "../db/clients.ts";
import { Connections, MIGRATION_DEADLINE_MS } from "../db/connections.ts";
import type { Database } from "../db/database.ts";
import { bootstrap, migrate } from "../db/migrator.ts";
import { readSchemaState } from "../db/schema-state.ts";
import { asError, HowdahError, messageOf } from "../support/errors.ts";
import type { WorkerPluginContext } from "./plugin-types.ts";

type Event = GraphileWorker.MigrateEvent;

/** Afterwards the schema is up to date, so whoever goes on to prepare it changes nothing. */
export async function migrateThroughPlugins(
  { ctx, preset, settings, logger, options }: Setup,
  stopped?: AbortSignal,
): Promise<void> {
  if (preset.plugins.length === 0 || settings.noMigrate) return;
  const connections = new Connections(settings, logger, options.pgPool);
  const on = ({ client }: Pick<Event, "client">): Database =>
    connections.over(sameClient(client), MIGRATION_DEADLINE_MS);
  const migrateOn = (event: Event, checkOnly: boolean): Promise<boolean> =>
    migrate(on(event), { logger, checkOnly, isOwnersClient: false });
  stopped?.addEventListener("abort", () => void connections.close(false));
  const pool = patient(options.pgPool ? connections.applicationPool : connections.openReserved(1));
  const source: ClientSource = {
    connect: () =>
      pool.connect().catch((cause: unknown) => {
        throw new HowdahError(`Cannot connect to PostgreSQL: ${messageOf(cause)}`, { cause });
      }),
  };
  try {
    await borrow(source, async (client) => {
      const { serverVersion, hasLedger } = await readSchemaState(
        on({ client }),
        on({ client }).schema,
      );
      const event: Event = { ctx, client, postgresVersion: serverVersion, scratchpad: {} };
      if (!hasLedger) await runBootstrap(ctx, event, () => bootstrap(on(event)));
      if (await runMigration(ctx, event, () => migrateOn(event, false))) return;
      await migrateOn(event, true).catch((cause: unknown) => {
        throw new HowdahError(
          `A plugin has skipped the migration. ${messageOf(cause)} Do that without the plugin.`,
        );
      });
    });
  } finally {
    await connections.close(false);
  }
}

async function runBootstrap(
  { hooks, middleware }: WorkerPluginContext,
  event: Event,
  work: () => Promise<void>,
): Promise<void> {
  await middleware.run("bootstrap", event, async () => {
    await hooks.process("prebootstrap", event);
    await work();
    await hooks.process("postbootstrap", event);
  });
}

/** Returns false if a middleware did not let the work be done. */
async function runMigration(
  { hooks, middleware }: WorkerPluginContext,
  event: Event,
  work: () => Promise<unknown>,
): Promise<boolean> {
  let isDone = false;
  await middleware.run("migrate", event, async () => {
    await hooks.process("premigrate", event);
    try {
      await work();
    } catch (error) {
      await hooks.process("migrationError", { ...event, error: asError(error) });
      throw error;
    }
    isDone = true;
    await hooks.process("postmigrate", event);
  });
  return isDone;
}
