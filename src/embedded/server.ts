import { readFile } from "node:fs/promises";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { HowdahError } from "../support/errors.ts";
import type { Cluster } from "./cluster.ts";

/** One life of the `postgres` process. */
export interface Server {
  ready: Promise<void>;
  isRunning(): boolean;
  /** SIGINT is PostgreSQL's fast shutdown, and SIGQUIT its immediate one. */
  end(signal: "SIGINT" | "SIGQUIT"): Promise<void>;
}

const START_TIMEOUT_MS = 60_000;

export function launchServer(
  cluster: Cluster,
  port: number,
  settings: Record<string, string>,
): Server {
  const all = { listen_addresses: "127.0.0.1", unix_socket_directories: "", ...settings, port };
  const args = Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
  const child = cluster.spawn("postgres", args);
  const closed = new Promise((resolve) => child.once("close", resolve));
  let spawnError: Error | undefined;
  child.on("error", (error) => (spawnError = error));
  child.unref();

  const isRunning = (): boolean => child.exitCode === null && child.signalCode === null;

  async function waitUntilReady(): Promise<void> {
    const deadline = Date.now() + START_TIMEOUT_MS;
    while (!(await acceptsConnections(cluster, child.pid))) {
      if (!isRunning() || Date.now() > deadline) {
        throw new HowdahError(
          `PostgreSQL did not start:\n${spawnError?.message ?? cluster.readLog()}`,
        );
      }
      await sleep(10);
    }
  }

  return {
    ready: waitUntilReady(),
    isRunning,
    async end(signal) {
      child.ref();
      child.kill(signal);
      await closed;
    },
  };
}

/** Reads the lock file, as pg_ctl does: its first line is the process id, its eighth the status. */
async function acceptsConnections(cluster: Cluster, pid: number | undefined): Promise<boolean> {
  const lockFile = path.join(cluster.dataFolder, "postmaster.pid");
  const lines = (await readFile(lockFile, "utf8").catch(() => "")).split("\n");
  return Number(lines[0]) === pid && lines[7]?.trim() === "ready";
}
