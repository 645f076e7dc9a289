// Closing a socket does not stop the statement at its other end: the backend notices only when it
// next writes. PostgreSQL's cancel request does, needs no free connection, and passes through poolers.

import { connect } from "node:net";
import type { NetConnectOpts, Socket } from "node:net";

import type * as pg from "pg";

import { settlesWithin } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";

/** All that is needed to cancel a connection's statement, as plain data. */
export interface Backend {
  readonly address: NetConnectOpts;
  readonly processId: number;
  readonly secretKey: number;
}

/** What pg has and does not declare. A stand-in for its client may lack any of it. */
interface ClientInternals {
  readonly host?: string;
  readonly port?: number;
  readonly processID?: number;
  readonly secretKey?: number;
  readonly connection?: { readonly stream: Socket; end(): void };
}

const CANCEL_REQUEST_CODE = 80_877_102;
const CANCEL_TIMEOUT_MS = 2_000;
const REPEAT_MS = 200;
const MAX_REPEATS = 25;

/** A pooler shows an id of its own here, and not that of any backend. */
export function processIdOf(client: pg.ClientBase): number | undefined {
  return (client as ClientInternals).processID;
}

export function backendOf(client: pg.ClientBase): Backend | undefined {
  const {
    host = "",
    port,
    processID: processId,
    secretKey,
    connection,
  } = client as ClientInternals;
  if (typeof processId !== "number" || typeof secretKey !== "number") return undefined;
  // The socket's own peer, as a host name may lead to another server by now.
  const { remoteAddress, remotePort = 0 } = connection?.stream ?? {};
  if (remoteAddress)
    return { address: { host: remoteAddress, port: remotePort }, processId, secretKey };
  if (!host.startsWith("/")) return undefined;
  return { address: { path: `${host}/.s.PGSQL.${String(port)}` }, processId, secretKey };
}

/** Resolves once the server has passed the request on, or cannot be reached. */
export function cancelStatement(backend: Backend | undefined): Promise<void> {
  if (backend === undefined) return Promise.resolve();
  const request = Buffer.alloc(16);
  const fields = [request.length, CANCEL_REQUEST_CODE, backend.processId, backend.secretKey];
  for (const [index, field] of fields.entries()) request.writeInt32BE(field, 4 * index);

  const socket = connect(backend.address).on("error", ignore).resume().unref();
  socket.setTimeout(CANCEL_TIMEOUT_MS, () => socket.destroy()).write(request);
  return new Promise((resolve) => socket.once("close", () => resolve()));
}

/**
 * Stops a connection's statement, rolls back its transaction and closes it. It resolves when the server
 * has closed its end, or after five seconds. A cancel can come a moment too early, so it is repeated.
 */
export async function closeOnServer(client: pg.ClientBase): Promise<void> {
  const { connection } = client as ClientInternals;
  if (connection === undefined || connection.stream.destroyed) return;
  const backend = backendOf(client);
  const closed = new Promise((resolve) => connection.stream.once("close", resolve));
  // First, because a pooler passes on no cancel for a client that has said goodbye.
  await settlesWithin(cancelStatement(backend), REPEAT_MS);
  connection.end();
  for (let repeats = 0; repeats < MAX_REPEATS; repeats++) {
    if (await settlesWithin(closed, REPEAT_MS)) return;
    void cancelStatement(backend);
  }
  connection.stream.destroy();
}
