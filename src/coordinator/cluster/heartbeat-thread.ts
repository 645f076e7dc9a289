import { MessageChannel, Worker } from "node:worker_threads";

import type { PoolConfig } from "pg";

import { portableConfig } from "../../db/pools.ts";
import { monotonicNow } from "../../support/clock.ts";
import { messageOf } from "../../support/errors.ts";
import { packageFile } from "../../support/package.ts";
import type { Service } from "../../support/service.ts";
import type { Pulse, HeartbeatSetup } from "../../worker-thread/heartbeat.ts";
import type { NodeContext } from "../context.ts";
import { heartbeatDeadlineMs, heartbeatIntervalMs } from "./membership.ts";

/** The main thread's end of worker-thread/heartbeat.ts. */
export class HeartbeatThread implements Service {
  readonly #context: NodeContext;
  readonly #config: PoolConfig;
  readonly #channel = new MessageChannel();
  #worker: Worker | undefined;
  #pulse: Pulse | undefined;
  #hasFailed = false;

  constructor(context: NodeContext, config: PoolConfig) {
    this.#context = context;
    this.#config = config;
    context.events.on("heartbeatSending", () => void this.#sendPulse(context.identity.id));
  }

  start(): void {
    this.#context.events.on("jobsLeased", () => this.#engage());
  }

  /** The main thread is sending a heartbeat itself. */
  async #sendPulse(nodeId: string): Promise<void> {
    if (this.#hasFailed) return;
    const at = monotonicNow();
    try {
      // A function cannot cross to a thread, but the password that it gives now can.
      const { password } = this.#config;
      const current = typeof password === "function" ? await password() : password;
      this.#pulse = {
        nodeId,
        at,
        poolConfig: portableConfig({ ...this.#config, password: current }),
      };
      if (this.#worker) this.#channel.port1.postMessage(this.#pulse);
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Starts the thread. A node that never gets a job never pays for it. */
  #engage(): void {
    if (this.#worker || this.#hasFailed) return;
    const { schema, leaseTimeout } = this.#context.settings;
    const workerData: HeartbeatSetup = {
      port: this.#channel.port2,
      schema,
      intervalMs: heartbeatIntervalMs(leaseTimeout),
      deadlineMs: heartbeatDeadlineMs(leaseTimeout),
    };
    this.#worker = new Worker(packageFile("dist/worker-thread/heartbeat.js"), {
      workerData,
      transferList: [workerData.port],
      // The application's preloads and loaders have no business here.
      execArgv: [],
    });
    this.#worker.on("error", (error) => this.#fail(error));
    if (this.#pulse) this.#channel.port1.postMessage(this.#pulse);
  }

  async stop(): Promise<void> {
    this.#hasFailed = true;
    this.#channel.port1.close();
    await this.#worker?.terminate();
  }

  #fail(error: unknown): void {
    this.#hasFailed = true;
    this.#context.logger.warn(
      `Heartbeats cannot be sent from a second thread (${messageOf(error)}). A handler that ` +
        "blocks the event loop for longer than leaseTimeout will make this node look dead.",
    );
  }
}
