import type { Queryable } from "../db/database.ts";
import { findTasks, registerTasks } from "../db/names.ts";
import type { TaskRow } from "../db/names.ts";
import { blend, costOf, HORIZON_MS } from "./capacity.ts";

/** A task that this node can run, and how long its jobs have been taking. */
export class KnownTask {
  readonly id: number;
  readonly name: string;
  /** From start to end. Until it is measured, a job counts as long and is leased only to start. */
  wallMs = HORIZON_MS;
  /** The part of that in which it keeps its thread from other work. */
  busyMs = 0;
  #isMeasured = false;

  constructor({ id, identifier }: TaskRow) {
    this.id = id;
    this.name = identifier;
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
  readonly #byId = new Map<number, KnownTask>();
  readonly #foreignIds = new Set<number>();
  #names: readonly string[] = [];
  #tasks: readonly KnownTask[] = [];

  constructor(db: Queryable) {
    this.#db = db;
  }

  get tasks(): readonly KnownTask[] {
    return this.#tasks;
  }

  readonly byId = (id: number): KnownTask => {
    const task = this.#byId.get(id);
    if (task === undefined) throw new Error(`Leased a job of the unknown task ${id}`);
    return task;
  };

  async register(names: readonly string[]): Promise<void> {
    const rows = await registerTasks(this.#db, names);
    this.#names = names;
    this.#adopt(rows);
  }

  /**
   * A cleanup can delete an idle task's row, after which its jobs arrive under a new id. So each
   * unknown id with due jobs is looked into once. Returns whether any was.
   */
  async examine(unknownIds: readonly number[]): Promise<boolean> {
    if (unknownIds.every((id) => this.#foreignIds.has(id))) return false;
    const names = this.#names;
    const rows = await findTasks(this.#db, names);
    if (names === this.#names) this.#adopt(rows);
    for (const id of unknownIds) this.#foreignIds.add(id);
    return true;
  }

  #adopt(rows: readonly TaskRow[]): void {
    this.#tasks = rows.map((row) => {
      const task = this.#byId.get(row.id) ?? new KnownTask(row);
      this.#byId.set(row.id, task);
      return task;
    });
  }
}
