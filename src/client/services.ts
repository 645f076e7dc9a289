import { onClient } from "../db/callers-client.ts";
import { borrow, patient } from "../db/clients.ts";
import type { ClientSource, WithPgClient } from "../db/clients.ts";
import { Database } from "../db/database.ts";
import { completeHeldJob, saveProgress, tieToNode } from "../db/held.ts";
import { findQueueName } from "../db/names.ts";
import { Schema } from "../db/schema.ts";
import type { Logger } from "../support/logger.ts";
import type { DatabaseHelpers, HandlerServices } from "../tasks/types.ts";
import { tracingFor } from "../tracing/tracing.ts";
import type { TracingSettings } from "../tracing/tracing.ts";
import { passRunner } from "../workflows/pass.ts";
import { AddBatcher } from "./add-batcher.ts";
import { Producer } from "./add-jobs.ts";
import type { ProducerParts } from "./add-jobs.ts";

export interface ClientSettings extends TracingSettings {
  readonly schema: string;
  readonly noPreparedStatements: boolean;
  readonly useNodeTime: boolean;
}

/** Long, because one call may add or delete millions of jobs. */
const CLIENT_DEADLINE_MS = 10 * 60_000;
const MAX_QUEUE_NAMES = 10_000;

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

export function callersClients(
  source: ClientSource,
  settings: ClientSettings,
  logger: Logger,
): ProducerParts["on"] {
  const unprepared = clientDatabase(source, { ...settings, noPreparedStatements: true }, logger);
  return (client) => onClient(unprepared, client);
}

/** What handlers and producers do on the application's connections. */
export function makeServices(
  source: ClientSource,
  settings: ClientSettings,
  logger: Logger,
  onAdded?: ProducerParts["onAdded"],
): HandlerServices {
  const db = clientDatabase(source, settings, logger);
  const tracing = tracingFor(settings, logger);
  const on = callersClients(source, settings, logger);
  const shared = {
    batcher: new AddBatcher(db),
    on,
    useNodeTime: settings.useNodeTime,
    onAdded,
    tracing,
  };
  const queueNames = new Map<number, string>();
  return {
    logger,
    context: undefined,
    source,
    tracing,
    runPass: passRunner(db),
    helpersOn(lender) {
      const clients = patient(lender);
      const own = db.through(clients);
      return databaseHelpers(clients, own, new Producer({ ...shared, db: own }), queueNames);
    },
  };
}

function databaseHelpers(
  clients: ClientSource,
  db: Database,
  producer: Producer,
  queueNames: Map<number, string>,
): DatabaseHelpers {
  const withPgClient: WithPgClient = (callback) => borrow(clients, (client) => callback(client));
  return {
    db,
    withPgClient,
    addJob: (task, payload, spec) => producer.addJob(task, payload, spec),
    addJobs: (specs, preserveRunAt, options) =>
      producer.addJobs(specs, preserveRunAt, options?.client),
    saveProgress: (jobId, nodeId, progress) => saveProgress(db, jobId, nodeId, progress),
    completeWith: (nodeId, work, completionOf) =>
      db.transaction(async (transaction, client) => {
        await tieToNode(transaction, nodeId);
        const result = await work(client);
        if (await completeHeldJob(transaction, completionOf(result))) return result;
        throw new Error("This node no longer holds the job, so its transaction was rolled back.");
      }),
    queueNameOf: (queueId) => queueNames.get(queueId) ?? learnQueueName(db, queueId, queueNames),
  };
}

async function learnQueueName(
  db: Database,
  id: number,
  known: Map<number, string>,
): Promise<string> {
  const name = await findQueueName(db, id);
  if (name === undefined) throw new Error(`There is no queue with the id ${id}.`);
  if (known.size >= MAX_QUEUE_NAMES) known.clear();
  known.set(id, name);
  return name;
}
