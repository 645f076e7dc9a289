// Which thread gets the next chunk, and how large it is.

/** About how long a chunk should run: long enough to make the crossing cheap, and no longer. */
export const CHUNK_MS = 2;
/** A thread with this much work ahead of it gets no more, since another may come free sooner. */
const MAX_THREAD_LOAD_MS = 5;

export interface Candidate {
  readonly acceptsWork: boolean;
  /** The time for which its chunks are still expected to keep it busy. */
  readonly loadMs: number;
  readonly chunks: number;
}

/** CPU-bound jobs spread by load. I/O-bound ones add hardly any, and spread by count. */
export function chooseThread<T extends Candidate>(candidates: Iterable<T>): T | undefined {
  let best: T | undefined;
  for (const candidate of candidates) {
    if (!candidate.acceptsWork || candidate.loadMs >= MAX_THREAD_LOAD_MS) continue;
    if (best === undefined || weight(candidate) < weight(best)) best = candidate;
  }
  return best;
}

function weight({ loadMs, chunks }: Candidate): number {
  return loadMs + chunks / 10;
}

export interface Spread {
  readonly waitingJobs: number;
  readonly freeSlots: number;
  readonly threads: number;
}

/** Jobs that mostly wait gain from every slot; those that mostly compute, only from every thread. */
export function chunkSize(task: { wallMs: number; busyMs: number }, spread: Spread): number {
  const isCpuBound = task.busyMs >= task.wallMs / 2;
  const lanes = isCpuBound ? Math.min(spread.threads, spread.freeSlots) : spread.freeSlots;
  return Math.max(1, Math.ceil(spread.waitingJobs / Math.max(1, lanes)));
}
