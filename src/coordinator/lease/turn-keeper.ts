import { readRareFields } from "../../db/job-record.ts";
import type { Turns } from "../../db/lease.ts";
import type { HeldJob } from "../held-job.ts";
import type { KnownTask } from "../task-catalog.ts";

/** Priorities may be as many as jobs. Where one is forgotten, the turns go on from a random key. */
const MAX_PRIORITIES = 16;

interface Place {
  /** The key that had the last turn before `jobs`. */
  key: string | undefined;
  /** Of the latest lease that had any. */
  jobs: HeldJob[];
}

/** Remembers which key of each task with `fairBy` had the last turn: see howdah_take_turns. */
export class TurnKeeper {
  /** By task id, and then by priority. */
  readonly #places = new Map<number, Map<number, Place>>();

  turnsFor(tasks: readonly KnownTask[]): Turns | undefined {
    let turns: Turns | undefined;
    for (const { id, policy } of tasks) {
      if (policy?.fairBy === undefined) continue;
      const after: Record<number, string> = {};
      for (const [priority, place] of this.#places.get(id) ?? []) {
        const key = lastKeyOf(place);
        if (key !== undefined) after[priority] = key;
      }
      (turns ??= {})[id] = { path: policy.fairBy, after };
    }
    return turns;
  }

  leased(jobs: readonly HeldJob[]): void {
    for (const job of jobs) {
      if (job.task.policy?.fairBy === undefined) continue;
      const places = this.#places.get(job.task.id) ?? new Map<number, Place>();
      const { priority } = job.head;
      const place = places.get(priority);
      if (place?.jobs[0]?.receipt === job.receipt) {
        place.jobs.push(job);
        continue;
      }
      places.delete(priority);
      places.set(priority, { key: place && lastKeyOf(place), jobs: [job] });
      const [oldest] = places.keys();
      if (places.size > MAX_PRIORITIES) places.delete(oldest as number);
      this.#places.set(job.task.id, places);
    }
  }
}

/** A job that went back without starting has not had its turn. */
function lastKeyOf(place: Place): string | undefined {
  const last = place.jobs.findLast((job) => !job.hasEnded || job.startedAt !== undefined);
  const key = last ? readRareFields(last.record).turnKey : place.key;
  // So that their payloads are not kept.
  if (place.jobs.every((job) => job.hasEnded)) Object.assign(place, { key, jobs: [] });
  return key;
}
