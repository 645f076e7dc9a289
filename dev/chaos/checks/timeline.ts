import type { Evidence, Fault, FaultKind, Life, Run } from "../evidence.ts";
import { ABORT_GRACE_MS, HEARTBEAT_INTERVAL_MS, LEASE_TIMEOUT_MS } from "../timing.ts";

export interface Span {
  start: number;
  end: number;
}

/** A time in which a process may have lost its jobs to others. */
export interface Loss extends Span {
  cause: string;
}

/** A time in which a process sent no heartbeat for as long as its lease. */
export interface Silence extends Loss {
  /** Its peers cannot have given it up for dead before this. */
  reapableFrom: number;
  /** By this time it must know that its lease has run out. */
  trustedUntil: number;
}

/** How long a healthy node may take to write a result, on a busy machine. */
const WRITE_LAG_MS = 500;
/** A thread that was frozen just after it claimed a job records the start when it wakes. */
const WAKING_MS = 250;
/** Two silences this close may have had no heartbeat between them. */
const HEARTBEAT_GAP_MS = HEARTBEAT_INTERVAL_MS;

/** Node's timers count in whole milliseconds, and so may fire early. */
const TIMER_SLACK_MS = 2;
/** A handler may still be lent a connection that was swallowed while idle this long ago. */
const IDLE_CONNECTION_MS = 10_000;

/** The backoff after a write that a table lock has held past its deadline. */
const LOCK_AFTERMATH_MS = 250;

/**
 * The faults that keep a node from the database, and how long after their end it may still be unable
 * to write, by its own timeouts. A stalled log and a Redis failover are not among them, and excuse
 * nothing. Nor is a table lock, which only holds results back.
 */
const AFTERMATH_MS: Partial<Record<FaultKind, number>> = {
  freeze: 0,
  cut: 500,
  "lost replies": 1_000,
  // The longest backoff.
  "database crash": 2_000,
  // A query's deadline on each of two pooled connections.
  swallow: 6_500,
  // The timeout of a connect that was swallowed just before the end.
  partition: 10_000,
};

const SILENCING: readonly FaultKind[] = ["freeze", "partition", "swallow", "database crash"];

interface ProcessRecord {
  life: Life;
  suffered: Fault[];
  outages: Span[];
  /** The times in which it could not write a result: its outages, and table locks. */
  writeDelays: Span[];
  silences: Silence[];
}

/** Says what the faults can account for, process by process. */
export class Timeline {
  readonly #processes = new Map<string, ProcessRecord>();
  readonly #crashes: Fault[];
  readonly #freezes: Fault[];
  readonly #queryingKeys: Set<number>;

  constructor({ jobs, lives, faults }: Pick<Evidence, "jobs" | "lives" | "faults">) {
    this.#queryingKeys = new Set(
      jobs.filter((job) => job.task === "hang_in_query").map((job) => job.key),
    );
    this.#crashes = faults.filter((fault) => fault.kind === "database crash");
    this.#freezes = faults.filter((fault) => fault.kind === "freeze");
    for (const life of lives) {
      const suffered = faults.filter((fault) =>
        fault.process === undefined ? overlap(fault, life) : fault.process === life.process,
      );
      const outages = suffered
        .filter(({ kind }) => isOutage(kind))
        .map(({ kind, start, end }) => ({ start, end: end + (AFTERMATH_MS[kind] ?? 0) }));
      const locks = suffered
        .filter(({ kind }) => kind === "table lock")
        .map(({ start, end }) => ({ start, end: end + LOCK_AFTERMATH_MS }));
      this.#processes.set(life.process, {
        life,
        suffered,
        outages: chains(outages, WRITE_LAG_MS).map(spanOf),
        writeDelays: chains([...outages, ...locks], WRITE_LAG_MS).map(spanOf),
        silences: life.isStock ? [] : silencesPastLease(suffered),
      });
    }
  }

  lifeOf(process: string): Life {
    return this.#about(process).life;
  }

  /** A run lasts until its handler ends, its process does, or its node may abandon it. */
  endOf({ end, process, abort }: Run): number {
    const hasGrace = abort !== undefined && abort.cause !== "other";
    const abandonedAt = hasGrace ? abort.at + ABORT_GRACE_MS - TIMER_SLACK_MS : Infinity;
    return Math.min(end ?? this.lifeOf(process).end, abandonedAt);
  }

  isInStatement({ key, attempt }: Run): boolean {
    return attempt === 1 && this.#queryingKeys.has(key);
  }

  freezeDuring(process: string, span: Span): Fault | undefined {
    return this.#freezes.find((fault) => fault.process === process && overlap(fault, span));
  }

  /** The fault, if any, that may have kept the process from the database at some time in the span. */
  outageDuring(process: string, span: Span): Fault | undefined {
    return this.#about(process).suffered.find(({ kind, start, end }) => {
      const isSwallowing = kind === "swallow" || kind === "partition";
      const aftermathMs = isSwallowing ? IDLE_CONNECTION_MS : (AFTERMATH_MS[kind] ?? 0);
      return isOutage(kind) && overlap({ start, end: end + aftermathMs }, span);
    });
  }

  /**
   * How often a node may have lost the jobs that it held. Of stock nodes, only database crashes count:
   * what a kill takes is known job by job.
   */
  lossesDuring(span: Span): { howdah: number; stock: number } {
    const counts = { howdah: 0, stock: 0 };
    for (const { life, silences } of this.#processes.values()) {
      if (life.isStock && !this.#crashes.some((fault) => overlap(fault, life))) continue;
      counts[life.isStock ? "stock" : "howdah"] += [...silences, ...this.#death(life)].filter(
        ({ start, end }) => overlap({ start, end: end + WAKING_MS }, span),
      ).length;
    }
    return counts;
  }

  /** The silence past the lease, if any, that fell while the handler was running. */
  silenceDuring(run: Run): Silence | undefined {
    return this.#about(run.process).silences.find(
      (silence) => run.start <= silence.end + WAKING_MS && this.endOf(run) >= silence.start,
    );
  }

  /** The runs that a freeze may have caught between claim and first line: one for each thread. */
  heldUpByFreezes(runs: readonly Run[]): Set<Run> {
    return new Set(
      this.#freezes.flatMap(({ process, start, end }) => {
        // From the middle, as neither signal arrives at exactly the recorded time.
        const [from, to] = [(start + end) / 2, end + WAKING_MS];
        const woken = runs.filter(
          (run) => run.process === process && run.start > from && run.start <= to,
        );
        return woken.filter((run) => run === woken.find(({ thread }) => thread === run.thread));
      }),
    );
  }

  /** The loss, if any, that began before `by` and may have found this run's result unwritten. */
  lossOf(run: Run, by: number): Loss | undefined {
    const { life, writeDelays, silences } = this.#about(run.process);
    // A result waits for the job's statement to end, even past the grace.
    const endedAt = this.isInStatement(run) ? (run.end ?? life.end) : this.endOf(run);
    const dueAt = endedAt + WRITE_LAG_MS;
    const delay = writeDelays.find((each) => overlap(each, { start: endedAt, end: dueAt }));
    const writtenBy = delay ? Math.max(dueAt, delay.end + WRITE_LAG_MS) : dueAt;
    return [...silences, ...this.#death(life)].find(
      (loss) => run.start <= loss.end + WAKING_MS && loss.start <= Math.min(writtenBy, by),
    );
  }

  #death(life: Life): Loss[] {
    const { told, end, isStock, exitCode } = life;
    const crash = isStock && this.#crashes.find((fault) => overlap(fault, life));
    if (crash) return [{ cause: "stock node, database crash", start: crash.start, end }];
    if (told?.signal === "SIGKILL") {
      return [{ cause: isStock ? "stock node, SIGKILL" : "SIGKILL", start: told.at, end }];
    }
    const { outages } = this.#about(life.process);
    // A node that exits 0 has promised that all its results are written.
    if (told && exitCode !== 0 && outages.some((each) => overlap(each, { start: told.at, end }))) {
      return [{ cause: "stopped with unwritten results", start: told.at, end }];
    }
    return [];
  }

  #about(process: string): ProcessRecord {
    const about = this.#processes.get(process);
    if (!about) throw new Error(`the record names an unknown process, ${process}`);
    return about;
  }
}

function isOutage(kind: FaultKind): boolean {
  return kind in AFTERMATH_MS;
}

/** A database crash can lengthen a silence, but is none by itself: it silences the peers too. */
function silencesPastLease(faults: readonly Fault[]): Silence[] {
  const silencing = faults.filter(({ kind }) => SILENCING.includes(kind));
  return chains(silencing, HEARTBEAT_GAP_MS).flatMap((chain) => {
    const { start, end } = spanOf(chain);
    const isPastLease = end - start >= LEASE_TIMEOUT_MS - HEARTBEAT_INTERVAL_MS;
    const own = chain.find(({ kind }) => kind !== "database crash");
    if (!own || !isPastLease) return [];
    return [
      {
        cause: `${own.kind === "freeze" ? "frozen" : "cut off"} past the lease`,
        start,
        end,
        // The last heartbeat came up to one interval before the silence, or two if it was slow.
        reapableFrom: start + LEASE_TIMEOUT_MS - 2 * HEARTBEAT_INTERVAL_MS,
        // One may have slipped through before the last fault of the chain.
        trustedUntil: Math.max(...chain.map((fault) => fault.start)) + LEASE_TIMEOUT_MS,
      },
    ];
  });
}

/** Groups spans that overlap, or follow one another within `gapMs`. */
function chains<T extends Span>(spans: readonly T[], gapMs: number): T[][] {
  const groups: T[][] = [];
  for (const span of spans.toSorted((a, b) => a.start - b.start)) {
    const last = groups.at(-1);
    if (last && span.start <= spanOf(last).end + gapMs) last.push(span);
    else groups.push([span]);
  }
  return groups;
}

function spanOf(spans: readonly Span[]): Span {
  return {
    start: Math.min(...spans.map(({ start }) => start)),
    end: Math.max(...spans.map(({ end }) => end)),
  };
}

function overlap(a: Span, b: Span): boolean {
  return a.start <= b.end && b.start <= a.end;
}
