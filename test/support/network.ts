import { once } from "node:events";
import { createServer } from "node:net";

import { onTestFinished } from "vitest";

import { startFaultProxy } from "../../dev/fault-proxy.ts";
import { startPostgres } from "../../dev/postgres.ts";

/** A loopback port on which nothing listens. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** A fault proxy in front of the test's database. `db` is that database as seen through it. */
export async function proxied(direct) {
  const proxy = await startFaultProxy(direct.connectionString);
  onTestFinished(() => proxy.close());
  const connectionString = proxy.url;
  const db = { ...direct, connectionString, options: { ...direct.options, connectionString } };
  return { proxy, db };
}

/** A server that this test may crash or reconfigure. */
export async function ownServer(settings = {}) {
  const server = await startPostgres({ settings });
  onTestFinished(() => server.remove());
  return server;
}
