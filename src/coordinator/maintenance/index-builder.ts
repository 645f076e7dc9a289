import type { Connections } from "../../db/connections.ts";
import type { Database } from "../../db/database.ts";
import { unfinishedIndexes } from "../../db/indexes.ts";
import { readMigrations } from "../../db/migration-files.ts";
import { readSchemaState } from "../../db/schema-state.ts";
import { messageOf } from "../../support/errors.ts";
import { Loop } from "../../support/service.ts";
import type { Service } from "../../support/service.ts";
import type { NodeContext } from "../context.ts";

/** A build that fails may have read the whole table, so its retries grow far apart. */
const FIRST_RETRY_MS = 2_000;
const CHECK_MS = 10 * 60_000;

/** Builds Howdah's indexes beside the node's work, and again if one is lost. */
export class IndexBuilder implements Service {
  readonly #context: NodeContext;
  readonly #db: Database;
  readonly #connections: Connections;
  readonly #loop = new Loop(async () => {
    this.#retryMs = (await this.build(true)) ? 0 : 2 * this.#retryMs || FIRST_RETRY_MS;
    return Math.min(CHECK_MS, this.#retryMs || CHECK_MS);
  });
  #retryMs = 0;
  #hasWarned = false;
  #isStopped = false;
  /** Set from what the migration found, so that a start with every index costs nothing. */
  isNeeded = false;

  constructor(context: NodeContext, db: Database, connections: Connections) {
    this.#context = context;
    this.#db = db;
    this.#connections = connections;
  }

  start(): void {
    this.#loop.start(this.isNeeded ? 0 : CHECK_MS);
  }

  /** It does not wait for a build, which is cancelled as the node's connections close. */
  stop(): void {
    this.#isStopped = true;
    void this.#loop.stop();
  }

  /** Returns false if it should be tried again soon. */
  async build(isPatient: boolean): Promise<boolean> {
    const { logger, settings } = this.#context;
    try {
      const state = await readSchemaState(this.#db, this.#db.schema);
      const names = unfinishedIndexes(state, readMigrations()).map((index) => index.indexName);
      if (names.length > 0) this.#warn(names);
      if (names.length > 0 && settings.noMigrate) return true;
      if (names.length > 0 && !(await this.#connections.buildIndexes({ isPatient }))) return false;
      if (this.#hasWarned) logger.info("Every index is in place");
      this.#hasWarned = false;
      return true;
    } catch (error) {
      if (!this.#isStopped) logger.warn(`Cannot build an index yet: ${messageOf(error)}`);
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
