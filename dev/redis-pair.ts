import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

import { type PrivateRedis, startRedis } from "./redis.ts";

/** A primary and its replica behind one address, as a managed Redis is. */
export interface RedisPair {
  readonly url: string;
  /** The primary, and then the replica. */
  readonly servers: readonly [PrivateRedis, PrivateRedis];
  /**
   * Promotes the replica, makes the old primary its replica, and sends new connections to the new one.
   * Open connections stay as they are. What is written during `lag` never reaches the new primary.
   */
  failOver(lag?: () => Promise<unknown>): Promise<void>;
  /** Only swaps the servers behind the address. */
  redirect(): void;
  /** The open connections pass nothing more, and are not closed. */
  swallow(): void;
  remove(): Promise<void>;
}

const SETTINGS = ["--repl-diskless-sync-delay", "0"];
const SYNC_TIMEOUT_MS = 30_000;

export async function startRedisPair(): Promise<RedisPair> {
  const servers: [PrivateRedis, PrivateRedis] = [
    await startRedis(SETTINGS),
    await startRedis(SETTINGS),
  ];
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (client) => {
    const { host, port } = servers[0];
    const server = connect({ host, port, noDelay: true });
    for (const [from, to] of [
      [client, server],
      [server, client],
    ] as const) {
      sockets.add(from);
      from.on("error", () => from.destroy()).pipe(to);
      from.on("close", () => {
        sockets.delete(from);
        to.destroy();
      });
    }
  });
  await once(listener.listen(0, servers[0].host), "listening");
  await servers[1].call("replicaof", servers[0].host, servers[0].port);
  await synchronized(servers[1]);

  return {
    url: `redis://${servers[0].host}:${(listener.address() as AddressInfo).port}`,
    servers,
    async failOver(lag) {
      const [old, promoted] = servers;
      await promoted.call("replicaof", "no", "one");
      await lag?.();
      await old.call("replicaof", promoted.host, promoted.port);
      servers.reverse();
      await synchronized(old);
    },
    redirect: () => void servers.reverse(),
    swallow: () => sockets.forEach((socket) => socket.unpipe().resume()),
    async remove() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => listener.close(resolve));
      await Promise.all(servers.map((server) => server.remove()));
    },
  };
}

async function synchronized(replica: PrivateRedis): Promise<void> {
  const signal = AbortSignal.timeout(SYNC_TIMEOUT_MS);
  while (!String(await replica.call("info", "replication")).includes("master_link_status:up")) {
    await sleep(10, undefined, { signal });
  }
}
