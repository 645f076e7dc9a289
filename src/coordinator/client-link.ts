import type { PoolClient } from "pg";

import { sameClient } from "../db/clients.ts";
import { Database } from "../db/database.ts";
import { migrate } from "../db/migrator.ts";
import { Schema } from "../db/schema.ts";
import { ignore } from "../support/deferred.ts";
import { HowdahError } from "../support/errors.ts";
import type { NodeContext } from "./context.ts";
import type { Identity } from "./held-job.ts";
import type { Link } from "./link.ts";
import { newNodeId } from "./membership.ts";

const DEADLINE_MS = 60_000;

/**
 * A worker on one connection of the caller's, which may be inside a transaction, as in tests. It
 * runs one job at a time and sends no heartbeats, so to the cluster it is a stock node.
 */
export class ClientLink implements Link {
  readonly leases: Database;
  readonly results: Database;
  readonly chores: Database;
  readonly isLockstep = true;
  readonly problem = undefined;
  readonly awaitsRecovery = false;
  readonly identity: Identity = {
    id: newNodeId(),
    epoch: null,
    trustedUntil: Infinity,
    isFenced: false,
  };
  readonly doubtIdentity = ignore;
  readonly aboutToRun = ignore;
  readonly #context: NodeContext;
  readonly #client: PoolClient;
  readonly #onEnd = (): void => this.#context.giveUp(new HowdahError("The client was closed."));

  constructor(context: NodeContext, client: PoolClient) {
    this.#context = context;
    this.#client = client;
    this.leases =
      this.results =
      this.chores =
        new Database(sameClient(client), {
          schema: new Schema(context.settings.schema),
          logger: context.logger,
          deadlineMs: DEADLINE_MS,
          noPreparedStatements: context.settings.noPreparedStatements,
        });
  }

  async prepareSchema(): Promise<void> {
    const { logger, settings } = this.#context;
    await migrate(this.chores, {
      logger,
      checkOnly: settings.noMigrate,
      hasSecondConnection: false,
    });
  }

  join(): Promise<void> {
    this.#client.on("end", this.#onEnd);
    return Promise.resolve();
  }

  leave(): Promise<void> {
    this.#client.off("end", this.#onEnd);
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
