import { randomUUID } from "node:crypto";

import type { Notification, PoolClient } from "pg";

import { processIdOf } from "../../db/cancel.ts";
import type { Queryable } from "../../db/database.ts";
import {
  CONTROL_CHANNEL,
  JOBS_CHANNEL,
  listen,
  MIGRATIONS_CHANNEL,
  ping,
  sendProbe,
} from "../../db/listen.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { NodeContext } from "../context.ts";
import type { ClusterDatabases } from "../databases.ts";

const PROBE_MS = 1_000;

/** Holds the LISTEN connection, and pings it, since a dead one is as silent as an idle one. */
export class Listener implements Service {
  readonly #context: NodeContext;
  readonly #cluster: ClusterDatabases;
  readonly #otherDb: Queryable;
  readonly #retries: RetryState;
  readonly #loop = new Loop(() => this.#step());
  #client: PoolClient | undefined;
  /** Null once a probe has been heard or missed. */
  #probe: string | null | undefined;

  constructor(context: NodeContext, cluster: ClusterDatabases, otherDb: Queryable) {
    this.#context = context;
    this.#cluster = cluster;
    this.#otherDb = otherDb;
    this.#retries = new RetryState("listen for new jobs", context.logger);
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
      const pid = await ping(this.#cluster.overListener(client));
      this.#retries.succeeded();
      const isProbing = await this.#probeIfPooled(client, pid);
      return isProbing ? PROBE_MS : this.#context.settings.leaseTimeout / 3;
    } catch (error) {
      if (!this.#loop.isStarted) return 0;
      this.#disconnect();
      this.#context.events.emit("listenFailed", error);
      return this.#retries.failed(error);
    }
  }

  async #connect(): Promise<PoolClient> {
    const { events } = this.#context;
    events.emit("listenConnecting", this.#retries.failures);
    const client = await this.#cluster.listening.connect();
    this.#client = client;
    client.on("error", () => this.#loop.hurry());
    client.on("notification", (message) => this.#receive(message, client));
    await listen(this.#cluster.overListener(client));
    events.emit("listenConnected", client);
    return client;
  }

  /** Whatever was announced meanwhile went unheard. */
  async #reconnect(): Promise<PoolClient> {
    const client = await this.#connect();
    this.#context.events.emit("workAvailable");
    this.#context.events.emit("migrationAnnounced");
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
      if (!message.payload?.includes('"count":-1')) this.#context.events.emit("workAvailable");
    } else if (message.channel === MIGRATIONS_CHANNEL) {
      this.#context.events.emit("migrationAnnounced");
    } else {
      // The reply to a heartbeat tells of cancels and schedules.
      const control = message.payload === "pause" ? "paused" : "heartbeatWanted";
      if (message.channel === CONTROL_CHANNEL) this.#context.events.emit(control);
      else if (message.payload === this.#probe) this.#probe = null;
      return;
    }
    this.#context.events.emit("notified", message, client);
  }

  /** A pooler shows a process id of its own. In transaction mode it takes LISTEN, to no effect. */
  async #probeIfPooled(client: PoolClient, pid: number): Promise<boolean> {
    if (this.#probe === null || pid === processIdOf(client)) return false;
    if (this.#probe === undefined) {
      const token = (this.#probe = randomUUID());
      await sendProbe(this.#otherDb, token).catch(() => (this.#probe = undefined));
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
