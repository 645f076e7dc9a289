import { randomUUID } from "node:crypto";

import type { Notification, PoolClient } from "pg";

import { processIdOf } from "../../db/cancel.ts";
import { borrow } from "../../db/clients.ts";
import type { Queryable } from "../../db/database.ts";
import {
  ACK_CHANNEL,
  CONTROL_CHANNEL,
  JOBS_CHANNEL,
  listen,
  MIGRATIONS_CHANNEL,
  ping,
  readAck,
  sendProbe,
} from "../../db/listen.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { NodeContext } from "../context.ts";
import type { ClusterDatabases } from "../databases.ts";

const PROBE_MS = 1_000;

/** Keeps a connection listening, and pings it, since a dead one is as silent as an idle one. */
export class Listener implements Service {
  readonly #context: NodeContext;
  readonly #cluster: ClusterDatabases;
  readonly #otherDb: Queryable;
  readonly #retries: RetryState;
  readonly #loop = new Loop(() => this.#step());
  #client: PoolClient | undefined;
  #letGo: (() => void) | undefined;
  /** Null once a probe has been heard or missed. */
  #probe: string | null | undefined;

  constructor(context: NodeContext, cluster: ClusterDatabases, otherDb: Queryable) {
    this.#context = context;
    this.#cluster = cluster;
    this.#otherDb = otherDb;
    this.#retries = new RetryState("listen for new jobs", context.logger);
  }

  async start(): Promise<void> {
    await borrow(this.#cluster.listening, (client) => this.#listenOn(client));
    this.#loop.start();
  }

  /** The connection is closed with the node's others. */
  stop(): void {
    this.#letGo?.();
    void this.#loop.stop();
  }

  async #step(): Promise<number> {
    const { events, settings } = this.#context;
    try {
      const isPooled = await borrow(this.#cluster.listening, (client) => this.#check(client));
      this.#retries.succeeded();
      return isPooled && (await this.#probeOnce()) ? PROBE_MS : settings.leaseTimeout / 3;
    } catch (error) {
      if (!this.#loop.isStarted) return 0;
      events.emit("listenFailed", error);
      return this.#retries.failed(error);
    }
  }

  /** Returns whether the connection leads to a pooler, which shows a process id of its own. */
  async #check(client: PoolClient): Promise<boolean> {
    if (client !== this.#client && this.#loop.isStarted) {
      await this.#listenOn(client);
      // Whatever was announced meanwhile went unheard.
      for (const name of ["workAvailable", "migrationAnnounced", "paused"] as const) {
        this.#context.events.emit(name);
      }
    }
    return (await ping(this.#cluster.overListener(client))) !== processIdOf(client);
  }

  async #listenOn(client: PoolClient): Promise<void> {
    const { events } = this.#context;
    this.#letGo?.();
    events.emit("listenConnecting", this.#retries.failures);
    await listen(this.#cluster.overListener(client));
    const onNotification = (message: Notification): void => this.#receive(message, client);
    const onError = (error: Error): void => {
      events.emit("listenFailed", error);
      this.#retries.failed(error);
      onEnd();
    };
    const onEnd = (): void => {
      this.#letGo?.();
      this.#loop.hurry();
    };
    this.#client = client.on("notification", onNotification).on("error", onError).on("end", onEnd);
    this.#letGo = () => {
      this.#client = this.#letGo = undefined;
      client.off("notification", onNotification).off("error", onError).off("end", onEnd);
      events.emit("listenClosed", client);
    };
    events.emit("listenConnected", client);
  }

  #receive(message: Notification, client: PoolClient): void {
    const { events } = this.#context;
    const { channel, payload = "" } = message;
    if (channel === JOBS_CHANNEL) {
      if (!payload.includes('"count":-1')) events.emit("jobsAnnounced", payload);
      events.emit("notified", message, client);
    } else if (channel === MIGRATIONS_CHANNEL) {
      events.emit("migrationAnnounced");
      events.emit("notified", message, client);
    } else if (channel === CONTROL_CHANNEL) {
      // The reply to a heartbeat tells of cancels and schedules.
      events.emit(payload === "pause" ? "paused" : "heartbeatWanted");
    } else if (channel === ACK_CHANNEL) {
      const ack = readAck(payload);
      if (ack) events.emit("ackHeard", ack);
    } else if (payload === this.#probe) {
      this.#probe = null;
    }
  }

  /** A pooler in transaction mode takes LISTEN, to no effect. Returns whether a probe is on its way. */
  async #probeOnce(): Promise<boolean> {
    if (this.#probe === null) return false;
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
