import type { JobAndCronIdentifier, JobAndCronIdentifierWithDetails } from "./types.ts";

/** graphile-worker's `cron:<type>` events. `scheduled` lists only the jobs that this node added. */
export type CronEvent =
  | { type: "starting" | "started"; start: Date }
  | { type: "backfill"; itemsToBackfill: JobAndCronIdentifierWithDetails[]; timestamp: string }
  | { type: "prematureTimer" | "overdueTimer"; currentTimestamp: number; expectedTimestamp: number }
  | {
      type: "schedule" | "scheduled";
      timestamp: number;
      jobsAndIdentifiers: JobAndCronIdentifier[];
    };

/** One item's job for one tick. */
export interface DueTick extends JobAndCronIdentifierWithDetails {
  readonly time: number;
  /** Whether it was due before this node took up the item. */
  readonly isBacklog: boolean;
}

/** What to announce before `due` is claimed. */
export function eventsBefore(due: readonly DueTick[]): CronEvent[] {
  const backfills = byTime(due.filter((tick) => tick.isBacklog)).map(
    ([time, ticks]): CronEvent => ({
      type: "backfill",
      timestamp: new Date(time).toISOString(),
      itemsToBackfill: ticks.map(({ job, identifier, known_since, last_execution }) => {
        return { job, identifier, known_since, last_execution };
      }),
    }),
  );
  return [...backfills, ...liveEvents("schedule", due, () => true)];
}

export function eventsAfter(due: readonly DueTick[], added: ReadonlySet<DueTick>): CronEvent[] {
  return liveEvents("scheduled", due, (tick) => added.has(tick));
}

function liveEvents(
  type: "schedule" | "scheduled",
  due: readonly DueTick[],
  isListed: (tick: DueTick) => boolean,
): CronEvent[] {
  return byTime(due.filter((tick) => !tick.isBacklog)).map(([timestamp, ticks]) => ({
    type,
    timestamp,
    jobsAndIdentifiers: ticks.filter(isListed).map(({ job, identifier }) => ({ job, identifier })),
  }));
}

function byTime(ticks: readonly DueTick[]): [number, DueTick[]][] {
  const groups = new Map<number, DueTick[]>();
  for (const tick of ticks) {
    const group = groups.get(tick.time);
    if (group) group.push(tick);
    else groups.set(tick.time, [tick]);
  }
  return [...groups].sort(([a], [b]) => a - b);
}
