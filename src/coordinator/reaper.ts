import type { Queryable } from "../db/database.ts";
import { reapDeadNodes } from "../db/nodes.ts";
import { monotonicNow } from "../support/clock.ts";
import { Trouble } from "../support/trouble.ts";
import type { NodeContext } from "./context.ts";

export interface Vigil {
  /** For how long this node's own heartbeats have all arrived. */
  readonly steadyMs: number;
  /** Whether that began with the end of an outage, and not with the node's start. */
  readonly sawOutage: boolean;
  /** For how long some peer has been past its timeout, as far as this node has seen. */
  readonly silenceSeenMs: number;
  readonly peerTimeoutMs: number;
}

/** A peer may be silent only because the database was away, so it first gets time to come back. */
export function mayReap({ steadyMs, sawOutage, silenceSeenMs, peerTimeoutMs }: Vigil): boolean {
  // A new node cannot know of an outage just before its start. A peer reconnects within a third.
  const graceMs = sawOutage ? peerTimeoutMs : peerTimeoutMs / 3;
  // Seen twice, as a machine that was suspended wakes all its nodes late together.
  return steadyMs >= graceMs && silenceSeenMs >= peerTimeoutMs / 50;
}

/** Frees the jobs and queues of dead nodes, on what each heartbeat says of them. */
export class Reaper {
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #lookAgain: () => void;
  readonly #trouble: Trouble;
  #steadySince: number | undefined;
  #silenceSeenAt: number | undefined;
  #sawOutage = false;
  #reaping: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** `lookAgain` asks for an early heartbeat. */
  constructor(context: NodeContext, db: Queryable, lookAgain: () => void) {
    this.#context = context;
    this.#db = db;
    this.#lookAgain = lookAgain;
    this.#trouble = new Trouble("free the jobs of dead nodes", context.logger);
  }

  /** Some peer looks dead, and may hold jobs. */
  get hasSuspects(): boolean {
    return this.#silenceSeenAt !== undefined;
  }

  heartbeatMissed(): void {
    this.#steadySince = undefined;
    this.#sawOutage = true;
  }

  heartbeatArrived(peerTimeoutMs: number | null): void {
    const now = monotonicNow();
    const steadyMs = now - (this.#steadySince ??= now);
    if (peerTimeoutMs === null) {
      this.#silenceSeenAt = undefined;
    } else if (this.#silenceSeenAt === undefined) {
      this.#silenceSeenAt = now;
      this.#timer = setTimeout(this.#lookAgain, peerTimeoutMs / 40);
    } else {
      const silenceSeenMs = now - this.#silenceSeenAt;
      const isDue = mayReap({ steadyMs, sawOutage: this.#sawOutage, silenceSeenMs, peerTimeoutMs });
      if (isDue) this.#reaping ??= this.#reap().finally(() => (this.#reaping = undefined));
    }
  }

  async stop(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#reaping;
  }

  async #reap(): Promise<void> {
    const { logger, events, nodeNow } = this.#context;
    try {
      for (const { nodeId, recoveredJobs } of await reapDeadNodes(this.#db, nodeNow())) {
        logger.warn(`The node ${nodeId} is dead. Freed ${recoveredJobs} of its jobs.`);
        events.emit("jobsRecovered", recoveredJobs);
      }
      this.#trouble.succeeded();
    } catch (error) {
      this.#trouble.failed(error);
    }
  }
}
