import { Claims } from "./claims.ts";
import type { Offer } from "./protocol.ts";

export interface OfferedBatch {
  readonly offer: Offer;
  readonly claims: Claims;
  /** No job before this index is waiting. */
  cursor: number;
}

export interface Claimed {
  readonly batch: OfferedBatch;
  readonly index: number;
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
    this.#batches.add({ offer, claims: new Claims(offer.size, offer.claims), cursor: 0 });
  }

  /**
   * Claims the ready job of the best priority; among equals, the one that was leased first. If that has
   * waited too long, no other may overtake it: the coordinator will give them all back.
   */
  claim(executorId: number, now: number): Claimed | undefined {
    for (let best; (best = this.#best());) {
      if (best.batch.claims.isLate(best.index, now)) return undefined;
      if (best.batch.claims.claim(best.index, executorId, now)) return best;
    }
    return undefined;
  }

  #best(): Claimed | undefined {
    let best: Claimed | undefined;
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

export function recordOf({ batch: { offer, claims }, index }: Claimed): string {
  return offer.records.slice(
    index === 0 ? 0 : claims.recordEnd[index - 1],
    claims.recordEnd[index],
  );
}
