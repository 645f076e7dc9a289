import { Claims } from "./claims.ts";
import type { Offer } from "./protocol.ts";

export interface OfferedBatch {
  readonly offer: Offer;
  readonly claims: Claims;
  readonly records: Buffer;
  /** No job before this index is waiting. */
  cursor: number;
}

interface Place {
  readonly batch: OfferedBatch;
  readonly index: number;
}

export interface Claimed extends Place {
  readonly record: string;
}

/** The batches from which one executor may claim jobs. Others may have been offered them too. */
export class OfferedJobs {
  readonly #batches = new Set<OfferedBatch>();

  /** Whether no job is waiting, be it ready or behind another. */
  get isEmpty(): boolean {
    for (const batch of this.#batches) this.#skipTaken(batch);
    return this.#batches.size === 0;
  }

  add(offer: Offer): void {
    const claims = new Claims(offer.size, offer.claims);
    this.#batches.add({ offer, claims, records: Buffer.from(offer.records), cursor: 0 });
  }

  /**
   * Claims the ready job of the best priority; among equals, the one that was leased first. If that has
   * waited too long, no other may overtake it: the coordinator will give them all back.
   */
  claim(executorId: number, now: number): Claimed | undefined {
    for (let best; (best = this.#best());) {
      const { batch, index } = best;
      const { claims, records } = batch;
      if (claims.isLate(index, now)) return undefined;
      const start = index === 0 ? 0 : claims.recordEnd[index - 1];
      // Once the batch's last job is claimed, only this keeps its buffer from going to another.
      claims.countReader(1);
      const isOurs = claims.claim(index, executorId, now);
      const record = isOurs ? records.toString("utf8", start, claims.recordEnd[index]) : "";
      claims.countReader(-1);
      if (isOurs) return { batch, index, record };
    }
    return undefined;
  }

  #best(): Place | undefined {
    let best: Place | undefined;
    let bestPriority = Infinity;
    for (const batch of this.#batches) {
      this.#skipTaken(batch);
      const index = batch.claims.nextReady(batch.cursor);
      const priority = index < 0 ? Infinity : (batch.claims.priority[index] ?? 0);
      if (priority >= bestPriority) continue;
      best = { batch, index };
      bestPriority = priority;
    }
    return best;
  }

  #skipTaken(batch: OfferedBatch): void {
    const { claims } = batch;
    while (batch.cursor < claims.size && !claims.isWaiting(batch.cursor)) batch.cursor += 1;
    if (batch.cursor === claims.size) this.#batches.delete(batch);
  }
}
