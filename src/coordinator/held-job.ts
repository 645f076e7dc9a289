import { readHead, readJob, readPayloadText, readRunAtMs } from "../db/job-record.ts";
import type { JobHead } from "../db/job-record.ts";
import type { Job } from "../db/job.ts";
import type { AbortCause } from "../tasks/abort.ts";
import type { Attempt } from "../tasks/outcome.ts";
import type { KnownTask } from "./task-catalog.ts";

/** The id under which a node holds its locks. */
export interface Identity {
  readonly id: string;
  /** A fencing token for leases. Null for a worker that does not register. */
  epoch: number | null;
  /** Until this time on the monotonic clock, no peer can have given the node up for dead. */
  trustedUntil: number;
  /** Peers have given it up for dead, so nothing is written under it. */
  isFenced: boolean;
}

/** What the jobs of one lease have in common. */
export interface Receipt {
  readonly identity: Identity;
  /** In microseconds since 1970. */
  readonly lockedAt: number;
  /** On the monotonic clock. */
  receivedAt: number;
  /** The earliest that the reply can have arrived, if it lay unread while the node was blocked or frozen. */
  readonly freshAt: number;
}

/** Consecutive jobs of one named queue, held under one lock on that queue. */
export interface QueueRun {
  readonly queueId: number;
  /** How many have not ended. */
  unended: number;
  /** The queue is freed with the last outcome. */
  unwritten: number;
}

/** A job from its lease until its outcome is written. */
export class HeldJob implements Attempt {
  readonly head: JobHead;
  readonly task: KnownTask;
  readonly receipt: Receipt;
  readonly record: string;
  /** It goes straight back: its rate limit had no room, or it was cancelled as it was leased. */
  isRefused = false;
  run: QueueRun | undefined = undefined;
  /** On the monotonic clock. */
  startedAt: number | undefined = undefined;
  /** Set once it has been told to stop, and has only a moment to do so. */
  abort: { readonly cause: AbortCause; readonly at: number } | undefined = undefined;
  /** The longest that it was seen to keep its thread from answering. */
  blockMs = 0;
  hasEnded = false;
  #job: Job | undefined;

  constructor(record: string, receipt: Receipt, taskById: (id: number) => KnownTask) {
    this.record = record;
    this.head = readHead(record);
    this.task = taskById(this.head.taskId);
    this.receipt = receipt;
  }

  /** For a failure that the thread could not report. A function is beyond reach here. */
  get backoff(): Attempt["backoff"] {
    return this.task.policy?.backoff;
  }

  /** From its `run_at` to its start. */
  get waitMs(): number {
    const { lockedAt, receivedAt } = this.receipt;
    const waitMs = lockedAt / 1000 - readRunAtMs(this.record) + (this.startedAt ?? 0) - receivedAt;
    return waitMs > 0 && waitMs < Infinity ? waitMs : 0;
  }

  /** The job as users see it. */
  get job(): Job {
    return (this.#job ??= readJob(this.record, JSON.parse(readPayloadText(this.record) || "null"), {
      taskIdentifier: this.task.name,
      nodeId: this.receipt.identity.id,
      lockedAt: this.receipt.lockedAt,
    }));
  }
}
