import { spawn, spawnSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";

import { Redis } from "ioredis";

import { freePort } from "../src/support/free-port.ts";

export interface PrivateRedis {
  host: string;
  port: number;
  url: string;
  /** Sends one command, on a connection of its own. */
  call(command: string, ...args: (string | number)[]): Promise<unknown>;
  /** Loses whatever is not on disk. */
  kill(): Promise<void>;
  /** Starts again on the same port. */
  start(): Promise<void>;
  remove(): Promise<void>;
}

const HOST = "127.0.0.1";

export function hasRedisServer(): boolean {
  return spawnSync("redis-server", ["--version"]).status === 0;
}

/** Starts a private Redis on loopback. Without `settings` it keeps nothing on disk. */
export async function startRedis(settings: string[] = []): Promise<PrivateRedis> {
  const port = await freePort();
  const folder = await mkdtemp(path.resolve(tmpdir(), "howdah-redis-"));
  const args = ["--bind", HOST, "--port", String(port), "--dir", folder, "--save", "", ...settings];
  let kill = await launch(args);
  return {
    host: HOST,
    port,
    url: `redis://${HOST}:${port}`,
    async call(command, ...rest) {
      const client = new Redis(port, HOST, { enableReadyCheck: false, retryStrategy: () => null });
      try {
        return await client.call(command, ...rest);
      } finally {
        client.disconnect();
      }
    },
    kill: () => kill(),
    async start() {
      kill = await launch(args);
    },
    async remove() {
      await kill();
      await rm(folder, { recursive: true, force: true });
    },
  };
}

/** Resolves, once the server is ready, with a function that kills it. */
function launch(args: string[]): Promise<() => Promise<void>> {
  // Out of Ctrl-C's reach, so that the server outlasts its clients' shutdown.
  const server = spawn("redis-server", args, { detached: true });
  const signal = (): void => void server.kill("SIGKILL");
  const closed = new Promise((resolve) => server.once("close", resolve));
  const kill = async (): Promise<void> => {
    signal();
    await closed;
  };
  process.on("exit", signal);
  void closed.then(() => process.off("exit", signal));

  return new Promise((resolve, reject) => {
    let log = "";
    server.stdout.setEncoding("utf8").on("data", (text: string) => {
      log += text;
      if (log.includes("Ready to accept connections")) resolve(kill);
    });
    server.on("error", reject);
    server.on("close", () => reject(new Error(`Redis did not start:\n${log}`)));
  });
}
