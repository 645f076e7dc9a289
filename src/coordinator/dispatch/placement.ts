// Which executors are offered the waiting jobs, and how many slots each may take.

/** An executor that has been silent for this long is busy, and the others may have its slots. */
export const ANSWER_MS = 5;
/** One that has been silent for this long gets no offers, which would only pile up unread. */
const MAX_SILENCE_MS = 100;

export interface Candidate {
  readonly running: number;
  readonly silentMs: number;
}

/** The executors that are best placed to start a job: as many as there are jobs. */
export function chooseExecutors<T extends Candidate>(candidates: readonly T[], jobs: number): T[] {
  const isBusy = ({ silentMs }: Candidate): number => Number(silentMs >= ANSWER_MS);
  return candidates
    .filter(({ silentMs }) => silentMs < MAX_SILENCE_MS)
    .sort((a, b) => isBusy(a) - isBusy(b) || a.running - b.running || a.silentMs - b.silentMs)
    .slice(0, jobs);
}

/**
 * The most slots that one executor may hold: an even share, among those that answer, of the slots that
 * jobs are there for. So while a job waits and a slot is free, one of them is below its share.
 */
export function shareOf(candidates: readonly Candidate[], startable: number): number {
  const answering = candidates.filter(({ silentMs }) => silentMs < ANSWER_MS);
  const sharers = answering.length > 0 ? answering : candidates;
  const running = sharers.reduce((sum, candidate) => sum + candidate.running, 0);
  return Math.max(1, Math.ceil((running + startable) / Math.max(1, sharers.length)));
}
