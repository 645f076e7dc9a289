import { borrow, patient } from "../db/clients.ts";
import type { ClientSource, WithPgClient } from "../db/clients.ts";
import { Database } from "../db/database.ts";
import { findQueueName } from "../db/names.ts";
import { Schema } from "../db/schema.ts";
import type { Logger } from "../support/logger.ts";
import type { HandlerServices } from "../tasks/types.ts";
import { AddBatcher } from "./add-batcher.ts";
import { addJob, addJobs } from "./add-jobs.ts";

export interface ClientSettings {
  readonly schema: string;
  readonly noPreparedStatements: boolean;
  readonly useNodeTime: boolean;
}

/** Long, because one call may add or delete millions of jobs. */
const CLIENT_DEADLINE_MS = 10 * 60_000;

export function clientDatabase(
  source: ClientSource,
  { schema, noPreparedStatements }: ClientSettings,
  logger: Logger,
): Database {
  return new Database(patient(source), {
    schema: new Schema(schema),
    logger,
    deadlineMs: CLIENT_DEADLINE_MS,
    noPreparedStatements,
  });
}

/** The helpers that need no job, on the application's connections. */
export function makeServices(
  source: ClientSource,
  settings: ClientSettings,
  logger: Logger,
  onAdded?: (task: string, count: number) => void,
): HandlerServices {
  const db = clientDatabase(source, settings, logger);
  const producer = { db, batcher: new AddBatcher(db), useNodeTime: settings.useNodeTime, onAdded };
  const clients = patient(source);
  const withPgClient: WithPgClient = (callback) => borrow(clients, (client) => callback(client));
  return {
    logger,
    withPgClient,
    query: (text, values) => withPgClient((client) => client.query(text, values)),
    addJob: (identifier, payload, spec) => addJob(producer, identifier, payload, spec),
    addJobs: (specs, preserveRunAt) => addJobs(producer, specs, preserveRunAt),
    async queueNameOf(queueId) {
      const name = await findQueueName(db, queueId);
      if (name === undefined) throw new Error(`There is no queue with the id ${queueId}.`);
      return name;
    },
  };
}
