import { randomBytes } from "node:crypto";
import { hostname } from "node:os";

import type { Queryable } from "../../db/database.ts";
import { isRefusal } from "../../db/errors.ts";
import { registerNode, sendHeartbeat, unregisterNode } from "../../db/nodes.ts";
import { monotonicNow } from "../../support/clock.ts";
import { VERSION } from "../../support/package.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { NodeContext } from "../context.ts";
import type { Identity } from "../held-job.ts";
import { Refusals } from "../refusals.ts";

export function heartbeatIntervalMs(leaseTimeoutMs: number): number {
  return leaseTimeoutMs / 8;
}

/** Short enough that a heartbeat which hangs can be sent again, twice, in time. */
export function heartbeatDeadlineMs(leaseTimeoutMs: number): number {
  return leaseTimeoutMs / 4;
}

/** One that is to be registered counts as fenced until it is. */
export function newIdentity(isRegistered: boolean): Identity {
  const id = `howdah-${randomBytes(9).toString("hex")}`;
  return isRegistered
    ? { id, epoch: 0, trustedUntil: 0, isFenced: true }
    : { id, epoch: null, trustedUntil: Infinity, isFenced: false };
}

/** Keeps the node on record as alive, and gives it a new identity if it was given up for dead. */
export class Membership implements Service {
  readonly retries: RetryState;
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #refusals: Refusals;
  readonly #loop = new Loop(() => this.#step());

  constructor(context: NodeContext, db: Queryable) {
    this.#context = context;
    this.#db = db;
    this.#refusals = new Refusals("take a heartbeat", context);
    context.events.on("heartbeatWanted", () => this.#loop.hurry());
    this.retries = new RetryState("send a heartbeat", context.logger);
  }

  async start(): Promise<void> {
    await this.#register(this.#context.identity.id);
    await this.#beat();
    this.#loop.start(heartbeatIntervalMs(this.#context.settings.leaseTimeout));
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
  }

  /** Takes the node off the record. If it cannot, its peers will after one lease timeout. */
  async leave(holdsLocks: boolean): Promise<void> {
    await this.stop();
    if (this.#context.identity.isFenced) return;
    this.#context.identity.isFenced = true;
    await unregisterNode(this.#db, this.#context.identity.id, holdsLocks).catch(
      (error: unknown) => {
        this.retries.failed(error);
      },
    );
  }

  async #step(): Promise<number> {
    const intervalMs = heartbeatIntervalMs(this.#context.settings.leaseTimeout);
    try {
      // A new id for each try: one whose reply was lost holds nothing, and is removed in time.
      if (this.#context.identity.isFenced) await this.#register(newIdentity(true).id);
      await this.#beat();
      this.retries.succeeded();
      this.#refusals.accepted();
      return this.#context.identity.isFenced ? 0 : intervalMs;
    } catch (error) {
      this.#context.events.emit("heartbeatMissed");
      if (isRefusal(error)) this.#refusals.refused(error);
      return Math.min(intervalMs, this.retries.failed(error));
    }
  }

  async #register(id: string): Promise<void> {
    const { concurrency: slots, threads, leaseTimeout: leaseTimeoutMs } = this.#context.settings;
    const sentAt = monotonicNow();
    const facts = { hostname: hostname(), pid: process.pid, version: VERSION, slots, threads };
    await registerNode(this.#db, id, { ...facts, leaseTimeoutMs });
    this.#context.identity = {
      id,
      epoch: 0,
      trustedUntil: sentAt + leaseTimeoutMs,
      isFenced: false,
    };
  }

  async #beat(): Promise<void> {
    const identity = this.#context.identity;
    const sentAt = monotonicNow();
    this.#context.events.emit("heartbeatSending");
    const reply = await sendHeartbeat(this.#db, identity.id);
    if (reply.isAlive) {
      identity.trustedUntil = sentAt + this.#context.settings.leaseTimeout;
      this.#context.events.emit("heartbeat", reply);
      return;
    }
    identity.isFenced = true;
    identity.trustedUntil = 0;
    this.#context.logger.warn(
      `This node (${identity.id}) was given up for dead, and its jobs have gone to others. ` +
        "Aborting its handlers, and going on under a new id.",
    );
    this.#context.events.emit("fenced");
  }
}
