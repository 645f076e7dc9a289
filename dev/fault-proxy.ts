import { once } from "node:events";
import { connect, createServer } from "node:net";
import type { AddressInfo, Socket } from "node:net";

/** One client's connection through the proxy. */
export interface ProxiedConnection {
  /** Whether the client has sent this text, early on or last of all. */
  hasSent(text: string): boolean;
  /** Closes both ends. */
  cut(): void;
  /** Passes nothing more either way, and closes nothing: a peer that vanished. */
  swallow(): void;
  /** For how long it has passed nothing; 0 if it still does. */
  swallowedMs(): number;
}

/**
 * What to do with a request: pass it on; deliver it, lose the reply and cut the client off, or leave
 * the client waiting; or cut the client off and hold the request back.
 */
export type Fate = "pass" | "lose-reply" | "lose-silently" | "hold";

/** A TCP proxy on loopback that breaks connections to PostgreSQL as networks do. */
export interface FaultProxy {
  /** The database's URL, through the proxy. */
  readonly url: string;
  connections(): ProxiedConnection[];
  /** Cuts every connection, and sends later ones to another URL's address, or nowhere. */
  redirect(url: string | undefined): void;
  /** Decides the fate of each request. */
  intercept(decide: (request: string) => Fate): void;
  /** As a pooler does, keeps later clients from learning which backend is theirs. */
  hideBackends(): void;
  /** Delivers the requests that were held, and resolves when the server has answered them. */
  deliverHeld(): Promise<void>;
  close(): Promise<void>;
}

const REMEMBERED_CHARACTERS = 20_000;

export async function startFaultProxy(databaseUrl: string): Promise<FaultProxy> {
  let target: URL | undefined = new URL(databaseUrl);
  let decide: (request: string) => Fate = () => "pass";
  let hidesBackends = false;
  const open = new Set<ProxiedConnection>();
  const held: (() => Promise<unknown>)[] = [];

  function relay(client: Socket, { hostname, port }: URL): void {
    const server = connect({ host: hostname, port: Number(port || 5432), noDelay: true });
    let sent = "";
    let swallowedAt: number | undefined;
    const connection: ProxiedConnection = {
      hasSent: (text) => sent.includes(text),
      cut() {
        open.delete(connection);
        client.destroy();
        server.destroy();
      },
      swallow() {
        swallowedAt ??= performance.now();
        server.unpipe(client).resume();
      },
      swallowedMs: () => (swallowedAt === undefined ? 0 : performance.now() - swallowedAt),
    };
    open.add(connection);

    client.on("data", (bytes) => {
      const request = bytes.toString("latin1");
      sent = sent.slice(0, REMEMBERED_CHARACTERS) + request;
      if (swallowedAt !== undefined) return;
      const fate = decide(request);
      if (fate === "pass") return void server.write(bytes);

      connection.swallow();
      const deliver = async (): Promise<void> => {
        server.write(bytes);
        await readyForQuery(server);
        connection.cut();
      };
      if (fate === "lose-silently") return void server.write(bytes);
      if (fate === "lose-reply") return void deliver();
      held.push(deliver);
      client.destroy();
    });
    if (hidesBackends) server.on("data", blankBackendId);
    server.pipe(client, { end: false });
    for (const socket of [client, server]) {
      socket.on("error", () => socket.destroy());
      socket.on("close", () => {
        if (swallowedAt !== undefined) return;
        open.delete(connection);
        server.destroy();
        client.end();
      });
    }
  }

  const listener = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    client.on("end", () => client.destroy());
    if (target) relay(client, target);
    else client.destroy();
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  const url = new URL(databaseUrl);
  url.host = `127.0.0.1:${(listener.address() as AddressInfo).port}`;

  const cutAll = (): void => open.forEach((connection) => connection.cut());
  return {
    url: url.href,
    connections: () => [...open],
    redirect(to) {
      target = to === undefined ? undefined : new URL(to);
      cutAll();
    },
    intercept: (given) => (decide = given),
    hideBackends: () => (hidesBackends = true),
    async deliverHeld() {
      await Promise.all(held.splice(0).map((deliver) => deliver()));
    },
    async close() {
      cutAll();
      await new Promise((resolve) => listener.close(resolve));
    },
  };
}

function blankBackendId(this: Socket, bytes: Buffer): void {
  const keyData = bytes.indexOf("K\0\0\0\x0c");
  if (keyData < 0) return;
  bytes.writeInt32BE(1, keyData + 5);
  this.off("data", blankBackendId);
}

/** Resolves once the server has finished a statement, and so committed it. */
function readyForQuery(server: Socket): Promise<void> {
  return new Promise((resolve) => {
    server.on("close", resolve).on("data", (bytes) => {
      if (bytes.includes("Z\0\0\0\x05")) resolve();
    });
  });
}
