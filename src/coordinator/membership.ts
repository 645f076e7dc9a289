import { randomBytes } from "node:crypto";
import { hostname } from "node:os";

import type { Queryable } from "../db/database.ts";
import { registerNode, sendHeartbeat, unregisterNode } from "../db/nodes.ts";
import type { Heartbeat } from "../db/nodes.ts";
import { monotonicNow } from "../support/clock.ts";
import { VERSION } from "../support/package.ts";
import { Loop } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { Trouble } from "../support/trouble.ts";
import type { NodeContext } from "./context.ts";
import type { Identity } from "./held-job.ts";

export function heartbeatIntervalMs(leaseTimeoutMs: number): number {
  return leaseTimeoutMs / 8;
}

/** Short enough that a heartbeat which hangs can be sent again, twice, in time. */
export function heartbeatDeadlineMs(leaseTimeoutMs: number): number {
  return leaseTimeoutMs / 4;
}

export function newNodeId(): string {
  return `howdah-${randomBytes(9).toString("hex")}`;
}

export interface MembershipParts {
  readonly db: Queryable;
  /** Called before each heartbeat. */
  readonly beating: (identity: Identity) => void;
  readonly beat: (reply: Heartbeat) => void;
  readonly missed: () => void;
  readonly fenced: () => void;
}

/** Keeps the node on record as alive, and gives it a new identity if it was given up for dead. */
export class Membership implements Service {
  readonly trouble: Trouble;
  readonly #context: NodeContext;
  readonly #parts: MembershipParts;
  readonly #loop = new Loop(() => this.#step());
  #identity: Identity = { id: newNodeId(), epoch: 0, trustedUntil: 0, isFenced: true };

  constructor(context: NodeContext, parts: MembershipParts) {
    this.#context = context;
    this.#parts = parts;
    this.trouble = new Trouble("send a heartbeat", context.logger);
  }

  get identity(): Identity {
    return this.#identity;
  }

  async start(): Promise<void> {
    await this.#register(this.#identity.id);
    await this.#beat();
    this.#loop.start(heartbeatIntervalMs(this.#context.settings.leaseTimeout));
  }

  hurry(): void {
    this.#loop.hurry();
  }

  async stop(): Promise<void> {
    await this.#loop.stop();
  }

  /** Takes the node off the record. If it cannot, its peers will after one lease timeout. */
  async leave(holdsLocks: boolean): Promise<void> {
    await this.stop();
    if (this.#identity.isFenced) return;
    this.#identity.isFenced = true;
    await unregisterNode(this.#parts.db, this.#identity.id, holdsLocks).catch((error: unknown) => {
      this.trouble.failed(error);
    });
  }

  async #step(): Promise<number> {
    const intervalMs = heartbeatIntervalMs(this.#context.settings.leaseTimeout);
    try {
      // A new id for each try: one whose reply was lost holds nothing, and is reaped in time.
      if (this.#identity.isFenced) await this.#register(newNodeId());
      await this.#beat();
      this.trouble.succeeded();
      return this.#identity.isFenced ? 0 : intervalMs;
    } catch (error) {
      this.#parts.missed();
      return Math.min(intervalMs, this.trouble.failed(error));
    }
  }

  async #register(id: string): Promise<void> {
    const { concurrency: slots, threads, leaseTimeout: leaseTimeoutMs } = this.#context.settings;
    const sentAt = monotonicNow();
    const facts = { hostname: hostname(), pid: process.pid, version: VERSION, slots, threads };
    await registerNode(this.#parts.db, id, { ...facts, leaseTimeoutMs });
    this.#identity = { id, epoch: 0, trustedUntil: sentAt + leaseTimeoutMs, isFenced: false };
  }

  async #beat(): Promise<void> {
    const identity = this.#identity;
    const sentAt = monotonicNow();
    this.#parts.beating(identity);
    const reply = await sendHeartbeat(this.#parts.db, identity.id);
    if (reply.isAlive) {
      identity.trustedUntil = sentAt + this.#context.settings.leaseTimeout;
      this.#parts.beat(reply);
      return;
    }
    identity.isFenced = true;
    identity.trustedUntil = 0;
    this.#context.logger.warn(
      `This node (${identity.id}) was given up for dead, and its jobs have gone to others. ` +
        "Aborting its handlers, and going on under a new id.",
    );
    this.#parts.fenced();
  }
}
