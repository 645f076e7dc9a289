import type { Connections } from "../../db/connections.ts";
import type { Database } from "../../db/database.ts";
import { unfinishedIndexes } from "../../db/indexes.ts";
import { keyIndexChanges } from "../../db/key-indexes.ts";
import { readMigrations } from "../../db/migration-files.ts";
import { readSchemaState } from "../../db/schema-state.ts";
import { settlesWithin } from "../../support/clock.ts";
import { deferred } from "../../support/deferred.ts";
import { messageOf } from "../../support/errors.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import { hasKeys } from "../../tasks/policy.ts";
import type { NodeContext } from "../context.ts";
import type { TaskCatalog } from "../task-catalog.ts";

/** A build that fails may have read the whole table, so its retries grow far apart. */
const FIRST_RETRY_MS = 2_000;
const CHECK_MS = 10 * 60_000;
/** Keys take turns only once their index is there, which is worth a moment of a node's first start. */
const KEY_INDEX_WAIT_MS = 1_000;

export interface IndexBuilderParts {
  readonly db: Database;
  readonly connections: Connections;
  readonly catalog: TaskCatalog;
  /** A build waits for open transactions however long they last. */
  readonly isPatient: boolean;
}

/** Builds Howdah's indexes beside the node's work, and again if one is lost. */
export class IndexBuilder implements Service {
  readonly #context: NodeContext;
  readonly #parts: IndexBuilderParts;
  readonly #firstTry = deferred();
  readonly #loop = new Loop(async () => {
    this.#retryMs = (await this.#build()) ? 0 : 2 * this.#retryMs || FIRST_RETRY_MS;
    this.#firstTry.resolve();
    return this.#parts.isPatient ? Math.min(CHECK_MS, this.#retryMs || CHECK_MS) : Infinity;
  });
  #retryMs = 0;
  #hasWarned = false;
  /** Set from what the migration found, so that a start with every index costs nothing. */
  isNeeded = false;

  constructor(context: NodeContext, parts: IndexBuilderParts) {
    this.#context = context;
    this.#parts = parts;
    context.events.on("tasksLoaded", () => this.#loop.hurry());
    context.events.on("tasksRenumbered", () => this.#loop.hurry());
  }

  /** Resolves once what was missing at the start has been built, or has failed to be. */
  get firstTry(): Promise<void> {
    return this.#firstTry.promise;
  }

  async start(): Promise<void> {
    const needsKeys = this.#parts.catalog.tasks.some(({ policy }) => hasKeys(policy));
    if (!this.isNeeded && !needsKeys) this.#firstTry.resolve();
    this.#loop.start(this.isNeeded || needsKeys ? 0 : CHECK_MS);
    if (needsKeys) await settlesWithin(this.firstTry, KEY_INDEX_WAIT_MS);
  }

  /** It does not wait for a build, which is cancelled as the node's connections close. */
  stop(): void {
    void this.#loop.stop();
  }

  /** Returns false if it should be tried again soon. */
  async #build(): Promise<boolean> {
    const { logger, settings } = this.#context;
    const { db, connections, isPatient } = this.#parts;
    try {
      const state = await readSchemaState(db, db.schema);
      const { missing, needless } = await keyIndexChanges(db, state);
      // A new key's index is no news, unless someone else must build it.
      const lacking = [
        ...unfinishedIndexes(state, readMigrations()),
        ...(settings.noMigrate ? missing : []),
      ];
      if (lacking.length > 0) this.#warn(lacking.map(({ indexName }) => indexName));
      if (lacking.length + missing.length + needless.length > 0) {
        if (settings.noMigrate) return true;
        if (!(await connections.buildIndexes({ isPatient }))) return false;
      }
      if (this.#hasWarned) logger.info("Every index is in place");
      this.#hasWarned = false;
      return true;
    } catch (error) {
      if (this.#loop.isStarted) logger.warn(`Cannot build an index yet: ${messageOf(error)}`);
      return false;
    }
  }

  #warn(names: readonly string[]): void {
    const { logger, settings } = this.#context;
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    const cure = settings.noMigrate ? '"howdah --schema-only" has built them' : "they are built";
    logger.warn(
      `Working without these indexes, and so more slowly, until ${cure}: ${names.join(", ")}`,
    );
  }
}
