import type { Queryable } from "../db/database.ts";
import { findTasks, registerTasks } from "../db/names.ts";
import type { TaskRow } from "../db/names.ts";
import { handlingOf } from "../tasks/policy.ts";
import type { Handling, HandlingSettings, TaskInfo, TaskPolicy } from "../tasks/policy.ts";

/** A task that this node can run. */
export interface KnownTask {
  readonly id: number;
  readonly name: string;
  readonly policy: TaskPolicy | null;
  readonly handling: Handling;
}

/** Maps this node's task names to their ids in the database. */
export class TaskCatalog {
  readonly #db: Queryable;
  readonly #settings: HandlingSettings;
  /** Also those that a reload has removed, as a lease for them may be under way. */
  readonly #byId = new Map<number, KnownTask>();
  #policies: ReadonlyMap<string, TaskPolicy | null> = new Map();
  #tasks: readonly KnownTask[] = [];
  #version: string | null | undefined;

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
   * A cleanup can delete an idle task's row, after which its jobs arrive under a new id. Returns
   * whether any of the node's tasks has got one.
   */
  async refresh(version: string | null): Promise<boolean> {
    if (version === this.#version) return false;
    const policies = this.#policies;
    const rows = await findTasks(this.#db, [...policies.keys()]);
    const hasNewIds = rows.some((row) => this.#byId.get(row.id)?.name !== row.identifier);
    if (policies === this.#policies) this.#adopt(rows);
    this.#version = version;
    return hasNewIds;
  }

  #adopt(rows: readonly TaskRow[]): void {
    this.#tasks = rows.map(({ id, identifier: name }) => {
      const policy = this.#policies.get(name) ?? null;
      const task = { id, name, policy, handling: handlingOf(policy, this.#settings) };
      this.#byId.set(id, task);
      return task;
    });
  }
}
