import type { PoolClient } from "pg";

import { backendOf, cancelStatement, closeOnServer } from "../db/cancel.ts";
import type { ClientSource } from "../db/clients.ts";
import { settlesWithin } from "../support/clock.ts";
import { ignore } from "../support/deferred.ts";
import { signalGroup } from "./leftovers.ts";
import type { DatabaseHelpers, HandlerServices } from "./types.ts";

/** The longest wait for an add that shares its statement with other jobs' adds. */
const ADD_WAIT_MS = 5_000;

/**
 * The connections, adds and processes that one job has under way. When the job is cut short, so are
 * they, before its retry or the next job of its queue can start.
 */
export class JobResources implements ClientSource {
  readonly isOwnersClient: boolean | undefined;
  readonly #services: HandlerServices;
  /** Each borrowed connection, and how to give it back to its pool. */
  readonly #loans = new Map<PoolClient, PoolClient["release"]>();
  /** A cancel may still be on its way to these, and must not hit their next borrower. */
  readonly #cancelled = new Set<PoolClient>();
  readonly #pending = new Set<Promise<unknown>>();
  readonly #processGroups = new Set<number>();
  #helpers: DatabaseHelpers | undefined;
  #isStopped = false;

  constructor(services: HandlerServices) {
    this.#services = services;
    this.isOwnersClient = services.source.isOwnersClient;
  }

  get helpers(): DatabaseHelpers {
    return (this.#helpers ??= this.#services.helpersOn(this));
  }

  // Not async: the job tracker makes every promise cost, and this is on the way of each query.
  connect(): Promise<PoolClient> {
    if (this.#isStopped) return Promise.reject(refusal());
    return this.#services.source.connect().then((client) => {
      // Results are written on that same connection, and so wait for its statements.
      if (this.isOwnersClient) return client;
      this.#loans.set(client, client.release.bind(client));
      client.release = (discard) => this.#giveBack(client, discard);
      if (!this.#isStopped) return client;
      client.release();
      throw refusal();
    });
  }

  /** Runs work that need not borrow a connection from here. */
  async track<T>(work: () => Promise<T>): Promise<T> {
    if (this.#isStopped) throw refusal();
    const promise = work();
    this.#pending.add(promise);
    return promise.finally(() => this.#pending.delete(promise));
  }

  /** Returns a function to call when the group's leader has ended by itself. */
  adoptProcessGroup(processGroup: number): () => void {
    const forget = this.#services.watchLeftover?.({ processGroup });
    this.#processGroups.add(processGroup);
    return () => {
      this.#processGroups.delete(processGroup);
      forget?.();
    };
  }

  /** Lets a handler that awaits a statement see its abort signal. It may still send others. */
  cancelStatements(): void {
    for (const client of this.#loans.keys()) {
      this.#cancelled.add(client);
      void cancelStatement(backendOf(client));
    }
  }

  /** Resolves once nothing of the job is at work. From then on its helpers refuse. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    for (const group of this.#processGroups) signalGroup(group, "SIGKILL");
    for (const client of this.#loans.keys()) {
      this.#cancelled.add(client);
      this.#giveBack(client, true);
    }
    await settlesWithin(Promise.allSettled(this.#pending), ADD_WAIT_MS);
  }

  #giveBack(client: PoolClient, discard: Error | boolean | undefined): void {
    const release = this.#loans.get(client);
    if (release === undefined) return;
    this.#loans.delete(client);
    if (!this.#cancelled.delete(client)) return release(discard);
    this.#pending.add(closeOnServer(client.on("error", ignore)).then(() => release(true)));
  }
}

function refusal(): Error {
  return new Error("The job was cut short, so its helpers no longer work.");
}
