import { setTimeout as sleep } from "node:timers/promises";

import type { Activities } from "./activities.ts";
import type { ChaosDatabase } from "./database.ts";
import type { Intervention, InterventionKind, PlannedJob } from "./evidence.ts";
import { now } from "./timing.ts";

/** Often enough to catch some jobs between their lease and their start. */
const POLL_MS = 15;
/** A job that nobody leases must not hold up the run. */
const PATIENCE_MS = 10_000;

interface Awaited {
  since: number;
  act: () => void;
}

/** Cancels, replaces and removes jobs as planned, and records what each call found. */
export class Operator {
  readonly interventions: Intervention[] = [];
  readonly #database: ChaosDatabase;
  readonly #activities: Activities;
  /** By the key of the job that each replaces. */
  readonly #successors: Map<number | undefined, PlannedJob>;
  /** The jobs whose lease is awaited, by key. */
  readonly #awaited = new Map<number, Awaited>();
  #isPolling = false;

  constructor(database: ChaosDatabase, activities: Activities, jobs: readonly PlannedJob[]) {
    this.#database = database;
    this.#activities = activities;
    const successors = jobs.filter((job) => job.replaces !== undefined);
    this.#successors = new Map(successors.map((job) => [job.replaces, job]));
  }

  /** Takes on those of these jobs, just added, for which an intervention is planned. */
  attendTo(jobs: readonly PlannedJob[]): void {
    for (const job of jobs) {
      if (!job.intervention) continue;
      const { kind, when } = job.intervention;
      const act = (): void => this.#activities.add(this.#intervene(job, kind));
      if (when === "added") act();
      else this.#awaited.set(job.key, { since: now(), act });
    }
    if (!this.#isPolling && this.#awaited.size > 0) this.#activities.add(this.#poll());
  }

  async #poll(): Promise<void> {
    this.#isPolling = true;
    while (this.#awaited.size > 0) {
      const awaited = [...this.#awaited];
      const untouched = await this.#database.neverLeased(awaited.map(([key]) => key));
      for (const [key, { since, act }] of awaited) {
        if (untouched.has(key) && now() - since < PATIENCE_MS) continue;
        this.#awaited.delete(key);
        act();
      }
      await sleep(POLL_MS, undefined, { signal: this.#activities.signal });
    }
    this.#isPolling = false;
  }

  async #intervene(job: PlannedJob, kind: InterventionKind): Promise<void> {
    const successor = this.#successors.get(job.key);
    const sentAt = now();
    const state = await this.#database.intervene(job, kind, successor);
    this.interventions.push({ kind, key: job.key, sentAt, knownAt: now(), state });
    if (successor) this.attendTo([successor]);
  }
}
