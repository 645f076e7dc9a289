import { hasAdminToken } from "../config/settings.ts";
import type { Node } from "../coordinator/node.ts";
import type { ParsedCronItem } from "../cron/types.ts";
import { HowdahError } from "../support/errors.ts";
import { lazyService } from "../support/service.ts";

/** Gives the node its HTTP server, if it is to have one. */
export function attachHttp(node: Node): void {
  const { settings, logger, events } = node.context;
  const { http } = settings;
  if (http === undefined) {
    if (hasAdminToken(settings)) logger.warn("The admin token does nothing without --http.");
    return;
  }

  const { cluster } = node.databases;
  if (!cluster) throw new HowdahError("The option http needs a pool, not one client.");
  const { connections } = cluster;

  let crontab: readonly ParsedCronItem[] = [];
  events.on("crontabLoaded", (items) => (crontab = items));
  connections.observe = (...facts) => events.emit("databaseOperation", ...facts);
  const onAdded = (task: string, count: number): void => events.emit("jobsAdded", task, count);

  node.surround(
    lazyService(async () => {
      const { HttpServer } = await import("./server.ts");
      const parts = { settings, logger, connections, crontab: () => crontab, onAdded };
      const admin = hasAdminToken(settings)
        ? await (await import("./admin-handler.ts")).adminHandler(parts)
        : undefined;
      return new HttpServer(node, cluster, http, admin);
    }),
  );
}
