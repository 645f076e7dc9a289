import { onTestFinished } from "vitest";

import { startFaultProxy } from "../../dev/fault-proxy.ts";
import { startPostgres } from "../../dev/postgres.ts";
import { startRedis } from "../../dev/redis.ts";

export { freePort } from "../../src/support/free-port.ts";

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

export async function ownRedis() {
  const redis = await startRedis();
  onTestFinished(() => redis.remove());
  return redis;
}
