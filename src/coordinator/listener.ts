import { randomUUID } from "node:crypto";

import type { Notification, PoolClient } from "pg";

import { sameClient } from "../db/clients.ts";
import type { ClientSource } from "../db/clients.ts";
import type { Queryable } from "../db/database.ts";
import {
  CONTROL_CHANNEL,
  JOBS_CHANNEL,
  listen,
  MIGRATIONS_CHANNEL,
  ping,
  sendProbe,
} from "../db/listen.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { Trouble } from "../support/trouble.ts";
import type { NodeContext } from "./context.ts";

export interface ListenerParts {
  readonly source: ClientSource;
  /** Runs operations on the given connections, with a short deadline. */
  readonly over: (source: ClientSource) => Queryable;
  /** Another way to the same database. */
  readonly db: Queryable;
  readonly jobsAdded: () => void;
  readonly schemaMigrated: () => void;
  readonly controlsChanged: () => void;
}

const PROBE_MS = 1_000;

/** Holds the LISTEN connection, and pings it, since a dead one is as silent as an idle one. */
export class Listener implements Service {
  readonly #context: NodeContext;
  readonly #parts: ListenerParts;
  readonly #trouble: Trouble;
  readonly #loop = new Loop(() => this.#step());
  #client: PoolClient | undefined;
  /** Null once a probe has been heard or missed. */
  #probe: string | null | undefined;

  constructor(context: NodeContext, parts: ListenerParts) {
    this.#context = context;
    this.#parts = parts;
    this.#trouble = new Trouble("listen for new jobs", context.logger);
  }

  async start(): Promise<void> {
    await this.#connect();
    this.#loop.start();
  }

  async stop(): Promise<void> {
    const stopped = this.#loop.stop();
    this.#disconnect();
    await stopped;
    this.#disconnect();
  }

  async #step(): Promise<number> {
    try {
      const client = this.#client ?? (await this.#reconnect());
      const pid = await ping(this.#parts.over(sameClient(client)));
      this.#trouble.succeeded();
      const isProbing = await this.#probeIfPooled(client, pid);
      return isProbing ? PROBE_MS : this.#context.settings.leaseTimeout / 3;
    } catch (error) {
      if (!this.#loop.isStarted) return 0;
      this.#disconnect();
      this.#context.events.emit("listenFailed", error);
      return this.#trouble.failed(error);
    }
  }

  async #connect(): Promise<PoolClient> {
    const { events } = this.#context;
    events.emit("listenConnecting", this.#trouble.failures);
    const client = await this.#parts.source.connect();
    this.#client = client;
    client.on("error", () => this.#loop.hurry());
    client.on("notification", (message) => this.#receive(message, client));
    await listen(this.#parts.over(sameClient(client)));
    events.emit("listenConnected", client);
    return client;
  }

  /** Whatever was announced meanwhile went unheard. */
  async #reconnect(): Promise<PoolClient> {
    const client = await this.#connect();
    this.#parts.jobsAdded();
    this.#parts.schemaMigrated();
    return client;
  }

  #disconnect(): void {
    const client = this.#client;
    if (client === undefined) return;
    this.#client = undefined;
    this.#context.events.emit("listenClosed", client);
    client.release(true);
  }

  #receive(message: Notification, client: PoolClient): void {
    if (message.channel === JOBS_CHANNEL) {
      if (!message.payload?.includes('"count":-1')) this.#parts.jobsAdded();
    } else if (message.channel === MIGRATIONS_CHANNEL) {
      this.#parts.schemaMigrated();
    } else {
      if (message.channel === CONTROL_CHANNEL) this.#parts.controlsChanged();
      else if (message.payload === this.#probe) this.#probe = null;
      return;
    }
    this.#context.events.emit("notified", message, client);
  }

  /** A pooler shows a process id of its own. In transaction mode it takes LISTEN, to no effect. */
  async #probeIfPooled(client: PoolClient, pid: number): Promise<boolean> {
    if (this.#probe === null || pid === (client as { processID?: number }).processID) return false;
    if (this.#probe === undefined) {
      const token = (this.#probe = randomUUID());
      await sendProbe(this.#parts.db, token).catch(() => (this.#probe = undefined));
      return true;
    }
    this.#probe = null;
    this.#context.logger.warn(
      "Notifications do not reach this connection, as with PgBouncer in transaction mode, so new " +
        "jobs wait for the next poll. Pass a direct URL in --listen-connection (listenConnection).",
    );
    return false;
  }
}
