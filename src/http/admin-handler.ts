import type { IncomingMessage, ServerResponse } from "node:http";

import { Producer } from "../client/add-jobs.ts";
import type { ProducerParts } from "../client/add-jobs.ts";
import { Admin } from "../client/admin.ts";
import type { Settings } from "../config/settings.ts";
import { ADMIN_CONNECTIONS } from "../db/connection-budget.ts";
import type { Connections } from "../db/connections.ts";
import { limitedTo } from "../db/database.ts";
import type { Logger } from "../support/logger.ts";
import { tracingFor } from "../tracing/tracing.ts";
import { makeApp } from "./api/app.ts";
import type { Backend } from "./api/route.ts";

export type RequestHandler = (request: IncomingMessage, response: ServerResponse) => void;

export interface AdminParts {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly connections: Connections;
  readonly crontab: Backend["crontab"];
  readonly onAdded: ProducerParts["onAdded"];
}

const CONNECT_MS = 3_000;
const STATEMENT_MS = 10_000;

/** The API and the dashboard. Import this on demand: a plain node needs none of it. */
export async function adminHandler(parts: AdminParts): Promise<RequestHandler> {
  const { settings, logger, connections, crontab, onAdded } = parts;
  const pool = connections.openReserved(ADMIN_CONNECTIONS, CONNECT_MS);
  const db = limitedTo(STATEMENT_MS, connections.over(pool, STATEMENT_MS + 1_000));
  const tracing = tracingFor(settings, logger);
  const producer = new Producer({
    db,
    on: () => db,
    useNodeTime: settings.useNodeTime,
    onAdded,
    tracing,
  });
  const tokens = { admin: settings.adminToken, readOnly: settings.adminReadOnlyToken };
  const app = await makeApp({ admin: new Admin(db), producer, crontab, tracing }, tokens, logger);
  return (request, response) => app.routing(request, response);
}
