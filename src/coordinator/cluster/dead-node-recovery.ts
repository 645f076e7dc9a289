import { clearTimeout, setTimeout } from "node:timers";

import type { Queryable } from "../../db/database.ts";
import { recordAsDead, recoverDeadNodes } from "../../db/nodes.ts";
import { monotonicNow } from "../../support/clock.ts";
import { RetryState } from "../../support/retry-state.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";

export interface Observation {
  /** For how long this node's own heartbeats have all arrived. */
  readonly steadyMs: number;
  /** Whether that began with the end of an outage, and not with the node's start. */
  readonly sawOutage: boolean;
  /** For how long some peer has been past its timeout, as far as this node has seen. */
  readonly silenceSeenMs: number;
  readonly peerTimeoutMs: number;
}

/** A peer may be silent only because the database was away, so it first gets time to come back. */
export function mayRecover({
  steadyMs,
  sawOutage,
  silenceSeenMs,
  peerTimeoutMs,
}: Observation): boolean {
  // A new node cannot know of an outage just before its start. A peer reconnects within a third.
  const graceMs = sawOutage ? peerTimeoutMs : peerTimeoutMs / 3;
  // Seen twice, as a machine that was suspended wakes all its nodes late together.
  return steadyMs >= graceMs && silenceSeenMs >= peerTimeoutMs / 50;
}

/** Frees the jobs and queues of dead nodes, on what each heartbeat says of them. */
export class DeadNodeRecovery implements Service {
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #retries: RetryState;
  readonly #formerIds = new Set<string>();
  #steadySince: number | undefined;
  #silenceSeenAt: number | undefined;
  #sawOutage = false;
  #recovering: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(context: NodeContext, db: Queryable) {
    this.#context = context;
    this.#db = db;
    this.#retries = new RetryState("free the jobs of dead nodes", context.logger);
  }

  /** Some peer looks dead, and may hold jobs. */
  get hasSuspects(): boolean {
    return this.#silenceSeenAt !== undefined;
  }

  start(): void {
    const { events } = this.#context;
    events.on("heartbeat", (reply) => this.#heartbeatArrived(reply.silentPeerTimeoutMs));
    events.on("heartbeatMissed", () => this.#heartbeatMissed());
    events.on("fenced", () => this.#formerIds.add(this.#context.identity.id));
  }

  #heartbeatMissed(): void {
    this.#steadySince = undefined;
    this.#sawOutage = true;
  }

  #heartbeatArrived(peerTimeoutMs: number | null): void {
    const now = monotonicNow();
    const steadyMs = now - (this.#steadySince ??= now);
    for (const id of this.#formerIds) {
      this.#formerIds.delete(id);
      recordAsDead(this.#db, id, this.#context.identity.id).catch(() => this.#formerIds.add(id));
    }
    if (peerTimeoutMs === null) {
      this.#silenceSeenAt = undefined;
      this.#context.events.emit("progress");
    } else if (this.#silenceSeenAt === undefined) {
      this.#silenceSeenAt = now;
      const lookAgain = (): void => this.#context.events.emit("heartbeatWanted");
      this.#timer = setTimeout(lookAgain, peerTimeoutMs / 40);
    } else {
      const silenceSeenMs = now - this.#silenceSeenAt;
      const isDue = mayRecover({
        steadyMs,
        sawOutage: this.#sawOutage,
        silenceSeenMs,
        peerTimeoutMs,
      });
      if (isDue) this.#recovering ??= this.#recover().finally(() => (this.#recovering = undefined));
    }
  }

  async stop(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#recovering;
  }

  async #recover(): Promise<void> {
    const { logger, events, nodeNow } = this.#context;
    try {
      for (const { nodeId, recoveredJobs } of await recoverDeadNodes(this.#db, nodeNow())) {
        logger.warn(`The node ${nodeId} is dead. Freed ${recoveredJobs} of its jobs.`);
        events.emit("jobsRecovered", recoveredJobs);
        events.emit("workAvailable");
      }
      this.#retries.succeeded();
    } catch (error) {
      this.#retries.failed(error);
    }
  }
}
