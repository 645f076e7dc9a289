import type { HeldIds } from "../db/nodes.ts";
import type { HeldJob } from "./held-job.ts";

/** Every job that this node has leased and not yet settled. */
export class HeldJobs {
  readonly #jobs = new Set<HeldJob>();
  #bytes = 0;
  #latestTime = 0;

  get size(): number {
    return this.#jobs.size;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** The latest database time seen, in microseconds. No lock of this node is newer. */
  get latestTime(): number {
    return this.#latestTime;
  }

  sawTime(time: number): void {
    this.#latestTime = Math.max(this.#latestTime, time);
  }

  has(job: HeldJob): boolean {
    return this.#jobs.has(job);
  }

  add(job: HeldJob): void {
    this.#jobs.add(job);
    this.#bytes += job.record.length;
  }

  remove(job: HeldJob): void {
    if (this.#jobs.delete(job)) this.#bytes -= job.record.length;
  }

  jobs(): HeldJob[] {
    return [...this.#jobs];
  }
}

export function idsOf(jobs: readonly HeldJob[]): HeldIds {
  const held = jobs.filter((job) => !job.receipt.identity.isFenced);
  return {
    jobIds: held.map((job) => job.head.id),
    queueIds: held.flatMap((job) => job.run?.queueId ?? []),
  };
}
