import type { Queryable } from "../db/database.ts";
import { findTasks, registerTasks } from "../db/names.ts";
import type { TaskRow } from "../db/names.ts";
import { handlingOf } from "../tasks/policy.ts";
import type { Handling, HandlingSettings, TaskInfo, TaskPolicy } from "../tasks/policy.ts";
import { blend, costOf, HORIZON_MS } from "./capacity.ts";

/** A task that this node can run, and how long its jobs have been taking. */
export class KnownTask {
  readonly id: number;
  readonly name: string;
  policy: TaskPolicy | null;
  handling: Handling;
  /** From start to end. Until it is measured, a job counts as long and is leased only to start. */
  wallMs = HORIZON_MS;
  /** The part of that in which it keeps its thread from other work. */
  busyMs = 0;
  #isMeasured = false;

  constructor({ id, identifier }: TaskRow, policy: TaskPolicy | null, handling: Handling) {
    this.id = id;
    this.name = identifier;
    this.policy = policy;
    this.handling = handling;
  }

  get slotCost(): number {
    return costOf(this.wallMs);
  }

  get threadCost(): number {
    return costOf(this.busyMs);
  }

  measured(count: number, totalWallMs: number, totalBusyMs: number): void {
    const [wallMs, busyMs] = [totalWallMs / count, totalBusyMs / count];
    this.wallMs = this.#isMeasured ? blend(this.wallMs, wallMs, count) : wallMs;
    this.busyMs = this.#isMeasured ? blend(this.busyMs, busyMs, count) : busyMs;
    this.#isMeasured = true;
  }
}

/** Maps this node's task names to their ids in the database. */
export class TaskCatalog {
  readonly #db: Queryable;
  readonly #settings: HandlingSettings;
  readonly #byId = new Map<number, KnownTask>();
  readonly #foreignIds = new Set<number>();
  #policies: ReadonlyMap<string, TaskPolicy | null> = new Map();
  #tasks: readonly KnownTask[] = [];

  constructor(db: Queryable, settings: HandlingSettings) {
    this.#settings = settings;
    this.#db = db;
  }

  get tasks(): readonly KnownTask[] {
    return this.#tasks;
  }

  get hasLimits(): boolean {
    return this.#tasks.some(({ policy }) => policy?.rateLimit ?? policy?.concurrency);
  }

  readonly byId = (id: number): KnownTask => {
    const task = this.#byId.get(id);
    if (task === undefined) throw new Error(`Leased a job of the unknown task ${id}`);
    return task;
  };

  async register(infos: readonly TaskInfo[]): Promise<void> {
    const policies = new Map(infos.map(({ name, policy }) => [name, policy]));
    const rows = await registerTasks(this.#db, [...policies.keys()]);
    this.#policies = policies;
    this.#adopt(rows);
  }

  /**
   * A cleanup can delete an idle task's row, after which its jobs arrive under a new id. So each
   * unknown id with due jobs is looked into once. Returns whether any was.
   */
  async examine(unknownIds: readonly number[]): Promise<boolean> {
    if (unknownIds.every((id) => this.#foreignIds.has(id))) return false;
    const policies = this.#policies;
    const rows = await findTasks(this.#db, [...policies.keys()]);
    if (policies === this.#policies) this.#adopt(rows);
    for (const id of unknownIds) this.#foreignIds.add(id);
    return true;
  }

  #adopt(rows: readonly TaskRow[]): void {
    this.#tasks = rows.map((row) => {
      const policy = this.#policies.get(row.identifier) ?? null;
      const handling = handlingOf(policy, this.#settings);
      // One that is known keeps its measurements.
      const task = this.#byId.get(row.id) ?? new KnownTask(row, policy, handling);
      Object.assign(task, { policy, handling });
      this.#byId.set(row.id, task);
      return task;
    });
  }
}
