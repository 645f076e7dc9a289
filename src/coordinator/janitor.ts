import type { Queryable } from "../db/database.ts";
import { dropOldFunctions, prune, publishPolicies, sweepDeadLetters } from "../db/upkeep.ts";
import { Loop, stopAll } from "../support/service.ts";
import type { Service } from "../support/service.ts";
import { Trouble } from "../support/trouble.ts";
import type { NodeContext } from "./context.ts";
import type { TaskCatalog } from "./task-catalog.ts";

const REPUBLISH_MS = 30_000;
const PRUNE_MS = 60_000;
const MIN_PRUNE_MS = 1_000;
/** Between the steps of a long job, so that other chores get the connection. */
const BREATHER_MS = 20;

/** Publishes the tasks' policies, sweeps up dead letters, and prunes what has expired. */
export class Janitor implements Service {
  readonly #context: NodeContext;
  readonly #db: Queryable;
  readonly #catalog: TaskCatalog;
  readonly #nodeId: () => string;
  readonly #publisher: Loop;
  readonly #undertaker: Loop;
  readonly #pruner: Loop;

  constructor(context: NodeContext, db: Queryable, catalog: TaskCatalog, nodeId: () => string) {
    const loop = (activity: string, step: () => Promise<number>): Loop => {
      const trouble = new Trouble(activity, context.logger);
      return new Loop(() => trouble.attempt(step));
    };
    this.#context = context;
    this.#db = db;
    this.#catalog = catalog;
    this.#nodeId = nodeId;
    this.#publisher = loop("publish the tasks' defaults", () => this.publish());
    this.#undertaker = loop("sweep dead letters", () => this.#sweep());
    this.#pruner = loop("prune the history", () => this.#prune());
    context.events.on("jobsRecovered", () => this.#undertaker.hurry());
    context.events.on("tasksLoaded", () => {
      for (const each of [this.#undertaker, this.#pruner]) each.hurry();
    });
  }

  async start(): Promise<void> {
    this.#publisher.start(await this.publish());
    await dropOldFunctions(this.#db);
    this.#undertaker.start(await this.#sweep());
    // A node that keeps history may not live for long.
    this.#pruner.start(this.#keepTimes().length > 0 ? 0 : Math.random() * PRUNE_MS);
  }

  stop(): Promise<void> {
    return stopAll([this.#publisher, this.#undertaker, this.#pruner]);
  }

  /** Repeated, so that a rollback takes effect once the last newer node has gone. */
  async publish(): Promise<number> {
    const policies = Object.fromEntries(
      this.#catalog.tasks.map(({ name, policy }) => [name, policy]),
    );
    await publishPolicies(this.#db, this.#nodeId(), policies);
    return REPUBLISH_MS;
  }

  async #sweep(): Promise<number> {
    const { deadLetter, leaseTimeout } = this.#context.settings;
    const wanted = this.#catalog.tasks.map(
      ({ name, handling }) => [name, handling.onFailure === "dead-letter"] as const,
    );
    if (!deadLetter && !wanted.some(([, isWanted]) => isWanted)) return Infinity;
    const hasMore = await sweepDeadLetters(this.#db, Object.fromEntries(wanted), deadLetter);
    return hasMore ? BREATHER_MS : leaseTimeout / 3;
  }

  async #prune(): Promise<number> {
    if (await prune(this.#db)) return BREATHER_MS;
    return Math.max(MIN_PRUNE_MS, Math.min(PRUNE_MS, ...this.#keepTimes().map((ms) => ms / 2)));
  }

  #keepTimes(): number[] {
    return this.#catalog.tasks.map((task) => task.handling.keepMs).filter((ms) => ms > 0);
  }
}
