import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { resolve } from "node:path";

import { startPostgres } from "../embedded/postgres.ts";
import { startNode } from "../api/prepare-node.ts";
import type { Setup } from "../api/setup.ts";
import { taskPathOf } from "../tasks/discover.ts";

export interface DevFlags {
  readonly data: string;
  readonly dbPort: number;
}

const DEFAULT_HTTP = { host: "127.0.0.1", port: 9_464 };
const DEFAULT_HISTORY_MS = 86_400_000;

/** A whole queue on one machine: a PostgreSQL that keeps its data, a watching node and the dashboard. */
export async function dev(setup: Setup, { data, dbPort }: DevFlags): Promise<void> {
  const { settings, logger } = setup;
  const server = await startPostgres({ keepIn: resolve(data), port: dbPort || undefined });
  try {
    const tasks = taskPathOf(settings);
    if (!existsSync(tasks)) await mkdir(tasks, { recursive: true });
    const adminToken = settings.adminToken ?? randomBytes(12).toString("base64url");
    const http = settings.http ?? DEFAULT_HTTP;
    const { finished } = await startNode(
      {
        ...setup,
        settings: {
          ...settings,
          connectionString: server.url,
          listenConnection: undefined,
          watch: true,
          http,
          keepCompleted: settings.keepCompleted ?? DEFAULT_HISTORY_MS,
          adminToken,
        },
      },
      false,
    );
    logger.info(`The database keeps its data in ${server.dataFolder}`);
    // Not through the logger, and only a token that was made for this run.
    const token = settings.adminToken ? "your HOWDAH_ADMIN_TOKEN" : `the token ${adminToken}`;
    const place = settings.http ? "the dashboard" : `http://${DEFAULT_HTTP.host}:${http.port}/`;
    process.stderr.write(
      `\nexport DATABASE_URL=${server.url}\nSign in to ${place} with ${token}\n\n`,
    );
    await finished();
  } finally {
    await server.stop();
    await server.remove();
  }
}
