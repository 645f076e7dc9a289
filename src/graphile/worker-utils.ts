import { makeServices } from "../client/services.ts";
import { Connections } from "../db/connections.ts";
import type { Helpers } from "../tasks/types.ts";
import type { WorkerUtilsOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";

export interface WorkerUtils extends Helpers {
  /** Closes the connections, after those in use have been given back. */
  release: () => Promise<void>;
}

/** For adding and managing jobs, in a process that need not run any. */
export async function makeWorkerUtils(options: WorkerUtilsOptions): Promise<WorkerUtils> {
  const { settings, logger } = resolveSetup(options);
  const connections = new Connections(settings, logger, options.pgPool);
  try {
    await connections.prepareSchemaApart();
  } catch (error) {
    await connections.close(false);
    throw error;
  }
  const { withPgClient, addJob, addJobs } = makeServices(
    connections.applicationPool,
    settings,
    logger,
  );
  return { logger, withPgClient, addJob, addJobs, release: () => connections.close(true) };
}
