import { codeOf, HowdahError, messageOf } from "../support/errors.ts";
import { freePort } from "../support/free-port.ts";
import { createCluster } from "./cluster.ts";
import { launchServer, type Server } from "./server.ts";

export interface PostgresOptions {
  /** Server settings, as in postgresql.conf. */
  settings?: Record<string, string>;
  /** A folder in which the data outlives the server. */
  keepIn?: string;
  /** By default, any that is free. */
  port?: number;
}

export interface EmbeddedPostgres {
  url: string;
  port: number;
  dataFolder: string;
  /** Shuts down cleanly, and keeps the data. */
  stop(): Promise<void>;
  /** Dies without a checkpoint, so that the next `start()` has to recover. */
  crash(): Promise<void>;
  /** Starts again on the same port, and resolves once connections are accepted. */
  start(): Promise<void>;
  /** Stops and deletes the data, unless that is kept. This also happens when the process ends, however it ends. */
  remove(): Promise<void>;
}

/** Starts a private PostgreSQL server on loopback, by default with its data in a temporary folder. */
export async function startPostgres({
  settings = {},
  keepIn,
  port: wantedPort,
}: PostgresOptions = {}): Promise<EmbeddedPostgres> {
  const cluster = await createCluster(keepIn);
  let server: Server | undefined;

  const crash = async (): Promise<void> => server?.end("SIGQUIT");
  const remove = async (): Promise<void> => {
    await crash();
    await cluster.remove();
  };

  try {
    const port = await freePort(wantedPort).catch((error: unknown) => {
      const cause = codeOf(error) === "EADDRINUSE" ? "another program has it" : messageOf(error);
      throw new HowdahError(
        `The database cannot have the port ${wantedPort ?? 0}: ${cause}. Choose another with --db-port.`,
      );
    });
    const start = async (): Promise<void> => {
      if (!server?.isRunning()) server = launchServer(cluster, port, settings);
      await server.ready;
    };
    await start();
    return {
      url: `postgres://postgres@127.0.0.1:${port}/postgres`,
      port,
      dataFolder: cluster.dataFolder,
      stop: async () => server?.end("SIGINT"),
      crash,
      start,
      remove,
    };
  } catch (error) {
    await remove();
    throw error;
  }
}
