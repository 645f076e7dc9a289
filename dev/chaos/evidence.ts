// All that a run leaves for the checker. Times are from `now()` in timing.ts.

export interface PlannedJob {
  /** Carried in the payload. Jobs are added in the order of their keys, unless they replace one. */
  key: number;
  task: string;
  /** How long the handler waits or spins. */
  ms: number;
  queue: string | null;
  maxAttempts: number;
  /** Carried in the payload of a limited job. */
  tenant?: string;
  /** Set if a fault adds it, and no burst does. It goes before all others. */
  isForFault?: true;
  /** Its `job_key`. */
  jobKey?: string;
  /** The key of the job whose replacement adds it. */
  replaces?: number;
  intervention?: PlannedIntervention;
}

export type InterventionKind = "cancel" | "replace" | "remove";

export interface PlannedIntervention {
  kind: InterventionKind;
  /** As soon as the job is seen to be this. */
  when: "added" | "leased";
}

/** A call that cancelled, replaced or removed a job. It committed between its two times. */
export interface Intervention {
  kind: InterventionKind;
  key: number;
  sentAt: number;
  knownAt: number;
  /** Of the job, as the call found it. On one that had ended, it had no effect. */
  state: "waiting" | "leased" | "ended";
}

export type AbortCause = "timeout" | "cancel" | "fenced" | "other";

export interface Limit {
  limit: number;
  key?: "tenant";
}

/** The options that `defineTask` is given, by task. */
export type Limits = Record<string, { rateLimit?: Limit & { per: number }; concurrency?: Limit }>;

/** One call of a handler, by its own account. */
export interface Run {
  key: number;
  attempt: number;
  process: string;
  thread: number;
  start: number;
  /** Absent, like `outcome`, if the handler never finished. */
  end?: number;
  outcome?: "done" | "failed";
  /** Present if its signal fired while it ran. */
  abort?: { cause: AbortCause; at: number };
}

/** One process, from start to exit. A node that is restarted has several. */
export interface Life {
  process: string;
  isStock: boolean;
  start: number;
  end: number;
  /** The first signal that was sent to end it, if any was. */
  told?: { signal: "SIGTERM" | "SIGKILL"; at: number };
  /** Null if a signal ended it. */
  exitCode: number | null;
}

export type FaultKind =
  | "kill"
  | "restart"
  | "freeze"
  | "database crash"
  | "cut"
  | "lost replies"
  | "swallow"
  | "partition"
  | "table lock"
  | "stalled log"
  | "Redis failover";

export interface Fault {
  kind: FaultKind;
  /** Absent if it hit all processes. */
  process?: string;
  start: number;
  end: number;
}

export interface JobRow {
  key: number;
  attempts: number;
  maxAttempts: number;
  lockedBy: string | null;
  lastError: string | null;
}

export interface QueueLock {
  queue: string;
  lockedBy: string;
}

export interface Tables {
  jobs: JobRow[];
  queueLocks: QueueLock[];
}

/** What one workflow did, by its own account. */
export interface WorkflowRecord {
  flow: number;
  /** The rows that its transactions wrote, as `step=value`. */
  writes: string[];
  /** Each run of its one `step.run`: whether the step was stored by then, and the node still had the job. */
  runs: { wasRecorded: boolean; wasHeld: boolean }[];
  hasSteps: boolean;
}

export interface Evidence {
  workflows?: WorkflowRecord[];
  jobs: PlannedJob[];
  /** By key: a time just before the job was added. */
  addedAt: number[];
  limits: Limits;
  /** In milliseconds, by task. */
  timeouts: Record<string, number>;
  interventions: Intervention[];
  /** In the order of their starts. */
  runs: Run[];
  lives: Life[];
  faults: Fault[];
  /** Once recovery has had its time, but before the nodes stop, which could hide a leaked lock. */
  settled: Tables;
  /** After the last node has stopped. */
  final: Tables;
  /** The age of the oldest lock of a Howdah node that was seen at any time. */
  oldestLockMs: number;
  /** The keys of the jobs that `force_unlock_workers` took from dead stock nodes. */
  forceUnlocked: number[];
}
