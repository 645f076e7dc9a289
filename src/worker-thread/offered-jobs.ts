import { Claims, READY } from "./claims.ts";
import type { Offer } from "./protocol.ts";

export interface OfferedBatch {
  readonly offer: Offer;
  readonly claims: Claims;
  readonly records: Buffer;
  /** So many of the offered jobs, from the first on, are no longer waiting. */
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
      const index = nextReady(batch);
      const priority = index < 0 ? Infinity : (batch.claims.priority[index] ?? 0);
      if (priority >= bestPriority) continue;
      best = { batch, index };
      bestPriority = priority;
    }
    return best;
  }

  #skipTaken(batch: OfferedBatch): void {
    const { claims, offer } = batch;
    const length = offer.only?.length ?? claims.size;
    while (batch.cursor < length && !claims.isWaiting(offer.only?.[batch.cursor] ?? batch.cursor)) {
      batch.cursor += 1;
    }
    if (batch.cursor === length) this.#batches.delete(batch);
  }
}

/** The index of the first offered job that is ready, or -1. */
function nextReady({ claims, cursor, offer: { only } }: OfferedBatch): number {
  if (only === undefined) return claims.nextReady(cursor);
  for (let place = cursor, index; (index = only[place]) !== undefined; place++) {
    if (claims.stateOf(index) === READY) return index;
  }
  return -1;
}
