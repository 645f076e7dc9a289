import type { Bookmark, Lease } from "../db/lease.ts";

/** Smaller leases are few enough to start from the front each time, and so keep the exact order. */
const MIN_JOBS = 200;
/** Leases from the front get about this share of the time. */
const FRONT_SHARE = 0.1;
const MAX_GAP_MS = 2_000;

/** Decides when a lease may go on from where the last one ended: see howdah_lease. */
export class Bookmarks {
  #bookmark: Bookmark | null = null;
  #validUntil = 0;
  #frontBeganAt: number | undefined;

  begin(now: number): Bookmark | null {
    const bookmark = now < this.#validUntil ? this.#bookmark : null;
    this.#bookmark = null;
    this.#frontBeganAt = bookmark ? undefined : now;
    return bookmark;
  }

  end({ bookmark, records }: Pick<Lease, "bookmark" | "records">, now: number): void {
    if (records.length >= MIN_JOBS) this.#bookmark = bookmark;
    if (this.#frontBeganAt === undefined) return;
    this.#validUntil = now + Math.min(MAX_GAP_MS, (now - this.#frontBeganAt) / FRONT_SHARE);
  }
}
