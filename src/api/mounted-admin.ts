import { hasAdminToken } from "../config/settings.ts";
import { Connections } from "../db/connections.ts";
import type { RequestHandler } from "../http/admin-handler.ts";
import { HowdahError } from "../support/errors.ts";
import type { AdminOptions, SharedOptions } from "./options.ts";
import { resolveSetup } from "./setup.ts";

export interface AdminHandlerOptions extends SharedOptions, AdminOptions {
  /** The path under which it is mounted, unless the server strips that from `request.url`. */
  basePath?: string;
}

export interface AdminHandler extends RequestHandler {
  /** Closes its connections. */
  release: () => Promise<void>;
}

/** The admin API and the dashboard, as a request listener for an application's own server. */
export async function makeAdminHandler(given: AdminHandlerOptions): Promise<AdminHandler> {
  const { basePath = "", ...options } = given;
  const { settings, logger } = resolveSetup(options);
  if (!hasAdminToken(settings)) {
    throw new HowdahError("makeAdminHandler needs adminToken, or the variable HOWDAH_ADMIN_TOKEN.");
  }
  const connections = await Connections.prepared(settings, logger, options.pgPool);
  const { adminHandler } = await import("../http/admin-handler.ts");
  const handle = await adminHandler({
    settings,
    logger,
    connections,
    crontab: () => [],
    onAdded: undefined,
  });
  const base = basePath.replace(/\/$/, "");

  const handler: RequestHandler = (request, response) => {
    const { url = "/", originalUrl = url } = request as typeof request & { originalUrl?: string };
    request.url = (url.startsWith(base) ? url.slice(base.length) : url) || "/";
    if (request.url !== "/" || originalUrl.endsWith("/")) return handle(request, response);
    // The dashboard's links are relative, so its address must end in a slash.
    response.writeHead(308, { location: `./${originalUrl.split("/").at(-1) ?? ""}/` }).end();
  };
  return Object.assign(handler, { release: () => connections.close(true) });
}
