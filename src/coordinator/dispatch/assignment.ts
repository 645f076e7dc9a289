import { RECORD_SEPARATOR } from "../../db/job-record.ts";
import { CHUNK_OVERRUN_MS } from "../../worker-thread/chunk-runner.ts";
import type { Chunk } from "../../worker-thread/protocol.ts";
import { HORIZON_MS } from "../capacity.ts";
import type { HeldJob } from "../held-job.ts";
import type { Abort } from "./verdict.ts";

/** A job that has waited this long in the node goes back, for a node that can start it. */
export const MAX_WAIT_MS = 5 * HORIZON_MS;

export function expiryOf(job: HeldJob): number {
  const isRateLimited = job.task.policy?.rateLimit !== undefined;
  // A second start would need a second grant.
  if (job.isWithdrawn || (isRateLimited && job.startedAt !== undefined)) return -Infinity;
  // A keyed batch that is replaced while leased can only run here: see howdah_needs_slot.
  return job.head.isKeyedBatch && !isRateLimited ? Infinity : job.batch.receivedAt + MAX_WAIT_MS;
}

/** A chunk on an executor. It holds a slot until all its jobs have been collected or taken back. */
export class Assignment {
  readonly cell: number;
  readonly jobs: HeldJob[];
  readonly sentAt: number;
  /** After this, jobs that have not started are taken back. */
  readonly reclaimAt: number;
  readonly #startBy: number;
  /** How many of the jobs are known to have started. */
  begun = 0;
  /** How many of the jobs have had their ending passed on. */
  collected = 0;
  /** The time for which it is expected to keep its thread busy; 0 once that guess has lapsed. */
  loadMs = 0;
  isLong: boolean;
  abort: Abort | undefined;

  /** A chunk that is alone on its thread has nowhere better to go, and so is never taken back. */
  constructor(cell: number, jobs: [HeldJob, ...HeldJob[]], now: number, isAlone: boolean) {
    const [first] = jobs;
    this.cell = cell;
    this.jobs = jobs;
    this.sentAt = now;
    // More patience each time, or a job could circle for ever among threads that are all slow.
    this.reclaimAt = isAlone ? Infinity : now + CHUNK_OVERRUN_MS * 2 ** first.bounces;
    this.#startBy = Math.min(
      first.batch.identity.trustedUntil,
      isAlone ? Infinity : expiryOf(first),
    );
    this.isLong = first.task.wallMs >= HORIZON_MS;
    for (const job of jobs) this.loadMs += job.task.busyMs;
  }

  /** The job whose ending comes next. */
  get current(): HeldJob | undefined {
    return this.jobs[this.collected];
  }

  toChunk(isWatched: boolean): Chunk {
    const taskNames: Record<number, string> = {};
    const records = this.jobs.map(({ task, record }) => {
      taskNames[task.id] = task.name;
      return record;
    });
    const { batch } = this.jobs[0] as HeldJob;
    return {
      cell: this.cell,
      records: records.join(RECORD_SEPARATOR),
      taskNames,
      nodeId: batch.identity.id,
      lockedAt: batch.lockedAt,
      startBy: this.#startBy,
      isWatched,
    };
  }
}
