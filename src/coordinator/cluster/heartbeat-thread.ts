import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import { clearInterval, setInterval } from "node:timers";
import { MessageChannel, Worker } from "node:worker_threads";
import type { MessagePort } from "node:worker_threads";

import pg from "pg";

import { portableConfig } from "../../db/pools.ts";
import { monotonicNow, settlesWithin } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { builtFile } from "../../support/package.ts";
import type { Service } from "../../support/service.ts";
import type { Pulse, HeartbeatSetup } from "../../worker-thread/heartbeat.ts";
import type { NodeContext } from "../context.ts";
import type { ClusterDatabases } from "../databases.ts";
import { heartbeatDeadlineMs, heartbeatIntervalMs } from "./membership.ts";

const LOOKUP_EVERY_MS = 60_000;
const FIRST_LOOKUP_MS = 250;

/** The main thread's end of worker-thread/heartbeat.ts. */
export class HeartbeatThread implements Service {
  readonly #context: NodeContext;
  readonly #config: pg.PoolConfig;
  readonly #isCutOff: () => boolean;
  #thread: { worker: Worker; port: MessagePort } | undefined;
  #poolConfig: pg.PoolConfig | undefined;
  #addresses: LookupAddress[] = [];
  #ticker: NodeJS.Timeout | undefined;
  #ableAt = 0;
  #lookUpAt = Infinity;
  #startAt = 0;
  #hasWarned = false;
  #isStopped = false;

  constructor(context: NodeContext, { connections, isCutOff }: ClusterDatabases) {
    this.#context = context;
    this.#config = connections.endpoint.config;
    this.#isCutOff = isCutOff;
    context.events.on("heartbeatSending", () => void this.#refreshConfig());
  }

  async start(): Promise<void> {
    const { events, settings } = this.#context;
    events.on("jobsLeased", () => this.#engage());
    this.#ableAt = monotonicNow();
    this.#ticker = setInterval(() => this.#tick(), heartbeatIntervalMs(settings.leaseTimeout));
    await settlesWithin(this.#lookUp(), FIRST_LOOKUP_MS);
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearInterval(this.#ticker);
    await this.#thread?.worker.terminate();
  }

  /** A heartbeat that hangs on the server does not call for the thread, whose own would hang too. */
  #tick(): void {
    if (this.#isCutOff()) return;
    this.#ableAt = monotonicNow();
    if (this.#ableAt >= this.#lookUpAt) void this.#lookUp();
    // The thread has been needed, so one that has died is replaced.
    if (this.#startAt > 0) this.#engage();
    this.#sendPulse();
  }

  async #refreshConfig(): Promise<void> {
    try {
      // A function cannot cross to a thread, but the password that it gives now can.
      const { password } = this.#config;
      const current = typeof password === "function" ? await password() : password;
      this.#poolConfig = portableConfig({ ...this.#config, password: current });
    } catch (error) {
      this.#warn(error);
    }
    this.#sendPulse();
  }

  /** Beforehand, because a lookup waits for libuv's thread pool, which handlers can fill. */
  async #lookUp(): Promise<void> {
    this.#lookUpAt = Infinity;
    try {
      // A client that never connects: pg alone knows which of its settings names the host.
      const { host } = new pg.Client({ ...this.#config, stream: undefined });
      if (!host.startsWith("/")) this.#addresses = await lookup(host, { all: true });
    } catch {
      // The last answer is the best that there is.
    }
    this.#lookUpAt = monotonicNow() + LOOKUP_EVERY_MS;
  }

  #sendPulse(): void {
    if (this.#poolConfig === undefined) return;
    this.#thread?.port.postMessage({
      nodeId: this.#context.identity.id,
      ableAt: this.#ableAt,
      poolConfig: this.#poolConfig,
      addresses: this.#addresses,
    } satisfies Pulse);
  }

  /** Starts the thread. A node that never gets a job never pays for it. */
  #engage(): void {
    if (this.#thread || this.#isStopped || monotonicNow() < this.#startAt) return;
    this.#startAt = monotonicNow() + this.#context.settings.leaseTimeout;
    try {
      const { port1, port2 } = new MessageChannel();
      const worker = this.#startWorker(port2);
      worker.on("error", (error) => this.#warn(error));
      worker.once("exit", () => (this.#thread = undefined));
      this.#thread = { worker, port: port1 };
      this.#sendPulse();
    } catch (error) {
      this.#warn(error);
    }
  }

  #startWorker(port: MessagePort): Worker {
    const { schema, leaseTimeout } = this.#context.settings;
    const workerData: HeartbeatSetup = {
      port,
      schema,
      intervalMs: heartbeatIntervalMs(leaseTimeout),
      deadlineMs: heartbeatDeadlineMs(leaseTimeout),
    };
    return new Worker(builtFile("worker-thread/heartbeat.cjs", "that thread"), {
      workerData,
      transferList: [port],
      // The application's preloads and loaders have no business here, but Yarn's finds the packages.
      execArgv: [],
      env: process.versions.pnp ? process.env : { ...process.env, NODE_OPTIONS: "" },
    });
  }

  #warn(error: unknown): void {
    if (this.#hasWarned || this.#isStopped) return;
    this.#hasWarned = true;
    this.#context.logger.warn(
      `Heartbeats cannot be sent from a second thread (${messageOf(error)}). Whatever ` +
        "blocks the event loop for longer than leaseTimeout will make this node look dead.",
    );
  }
}
