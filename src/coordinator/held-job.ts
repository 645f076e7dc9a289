import { readHead, readJob, readPayloadText, readRunAtMs } from "../db/job-record.ts";
import type { JobHead } from "../db/job-record.ts";
import type { Job } from "../db/job.ts";
import type { Attempt } from "../tasks/outcome.ts";
import type { KnownTask } from "./task-catalog.ts";

/** The id under which a node holds its locks. */
export interface Identity {
  readonly id: string;
  /** Null for a worker that does not register. */
  epoch: number | null;
  /** Until this time on the monotonic clock, no peer can have given the node up for dead. */
  trustedUntil: number;
  isFenced: boolean;
}

/** What the jobs of one lease have in common. */
export interface Batch {
  readonly identity: Identity;
  /** In microseconds since 1970. */
  readonly lockedAt: number;
  /** On the monotonic clock. */
  receivedAt: number;
}

/** Consecutive jobs of one named queue, held under one lock on that queue. */
export interface QueueRun {
  readonly queueId: number;
  /** Those whose turn has not come, in order. */
  readonly pending: HeldJob[];
  /** How many are ready or dispatched. The next becomes ready only at 0. */
  inPlay: number;
  /** The queue is freed with the last outcome. */
  unwritten: number;
}

/** A job from its lease until its outcome is written. */
export class HeldJob implements Attempt {
  readonly head: JobHead;
  readonly task: KnownTask;
  readonly batch: Batch;
  record: string;
  run: QueueRun | undefined = undefined;
  /** How often it was taken back from a thread that did not get to it. */
  bounces = 0;
  /** It must go back without starting: it was cancelled, or its rate limit had no room. */
  isWithdrawn = false;
  /** When it was last seen to start, on the monotonic clock. */
  startedAt: number | undefined = undefined;
  #job: Job | undefined;

  constructor(record: string, batch: Batch, taskById: (id: number) => KnownTask) {
    this.record = record;
    this.head = readHead(record);
    this.task = taskById(this.head.taskId);
    this.batch = batch;
  }

  /** For a failure that the thread could not report. A function is beyond reach here. */
  get backoff(): Attempt["backoff"] {
    return this.task.policy?.backoff;
  }

  /** It was leased into a slot of its own: see howdah_needs_slot. */
  get needsSlot(): boolean {
    return this.head.attempts >= this.head.maxAttempts || this.head.isKeyedBatch;
  }

  /** From its `run_at` to its start. */
  get waitMs(): number {
    const { lockedAt, receivedAt } = this.batch;
    const waitMs = lockedAt / 1000 - readRunAtMs(this.record) + (this.startedAt ?? 0) - receivedAt;
    return waitMs > 0 && waitMs < Infinity ? waitMs : 0;
  }

  /** The job as users see it. */
  get job(): Job {
    return (this.#job ??= readJob(this.record, JSON.parse(readPayloadText(this.record) || "null"), {
      taskIdentifier: this.task.name,
      nodeId: this.batch.identity.id,
      lockedAt: this.batch.lockedAt,
    }));
  }

  /** A slice of a string keeps the whole alive, and a long job must not keep its whole batch. */
  detachRecord(): void {
    this.record = Buffer.from(this.record).toString();
  }
}
