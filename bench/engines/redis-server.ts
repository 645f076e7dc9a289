import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";

export interface RedisAddress {
  host: string;
  port: number;
}

const HOST = "127.0.0.1";
/** Every write reaches the disk before its reply, as a PostgreSQL commit does. */
const DURABILITY = ["--appendonly", "yes", "--appendfsync", "always", "--save", ""];

export function hasRedisServer(): boolean {
  return spawnSync("redis-server", ["--version"]).status === 0;
}

/** Lends a private Redis on loopback. */
export async function withRedis<T>(use: (address: RedisAddress) => Promise<T>): Promise<T> {
  const port = await freePort();
  const folder = await mkdtemp(path.resolve(tmpdir(), "howdah-bench-redis-"));
  const args = ["--bind", HOST, "--port", String(port), "--dir", folder, ...DURABILITY];
  // Out of Ctrl-C's reach, so that the server outlasts its clients' shutdown.
  const server = spawn("redis-server", args, { detached: true });
  const closed = new Promise((resolve) => server.once("close", resolve));
  const kill = (): void => void server.kill("SIGKILL");
  process.on("exit", kill);
  try {
    await new Promise<void>((resolve, reject) => {
      let log = "";
      server.stdout.setEncoding("utf8").on("data", (text: string) => {
        log += text;
        if (log.includes("Ready to accept connections")) resolve();
      });
      server.on("error", reject);
      server.on("close", () => reject(new Error(`Redis did not start:\n${log}`)));
    });
    return await use({ host: HOST, port });
  } finally {
    kill();
    await closed;
    process.off("exit", kill);
    await rm(folder, { recursive: true, force: true });
  }
}

async function freePort(): Promise<number> {
  const probe = createServer().listen(0, HOST);
  await once(probe, "listening");
  const { port } = probe.address() as AddressInfo;
  await once(probe.close(), "close");
  return port;
}
