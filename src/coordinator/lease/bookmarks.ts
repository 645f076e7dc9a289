import { readRunAtMs } from "../../db/job-record.ts";
import type { Bookmark } from "../../db/lease.ts";
import { hasKeys } from "../../tasks/policy.ts";
import type { HeldJob } from "../held-job.ts";

/** Smaller leases are few enough to start from the front each time, and so keep the exact order. */
const MIN_JOBS = 200;
/** Leases from the front get about this share of the time. */
const FRONT_SHARE = 0.1;
const MAX_GAP_MS = 2_000;

/** Decides when a lease may go on from where the last one ended: see howdah_find_in_order. */
export class Bookmarks {
  #bookmark: Bookmark | undefined;
  #validUntil = 0;
  #frontBeganAt: number | undefined;

  begin(now: number): Bookmark | undefined {
    const bookmark = now < this.#validUntil ? this.#bookmark : undefined;
    this.#bookmark = undefined;
    this.#frontBeganAt = bookmark ? undefined : now;
    return bookmark;
  }

  /** A job that waited for its named queue, a limit or its turn may be free by now, and would be passed over. */
  end(jobs: readonly HeldJob[], now: number): void {
    const last = jobs.at(-1);
    const mayHavePassedOver = ({ head, task }: HeldJob): boolean =>
      head.queueId !== 0 || hasKeys(task.policy);
    if (last && jobs.length >= MIN_JOBS && !jobs.some(mayHavePassedOver)) {
      const runAtMs = readRunAtMs(last.record);
      if (Number.isFinite(runAtMs)) this.#bookmark = { priority: last.head.priority, runAtMs };
    }
    if (this.#frontBeganAt === undefined) return;
    this.#validUntil = now + Math.min(MAX_GAP_MS, (now - this.#frontBeganAt) / FRONT_SHARE);
  }
}
