import { setTimeout as sleep } from "node:timers/promises";

import type * as pg from "pg";

import { backoffDelay } from "../support/backoff.ts";
import { monotonicNow } from "../support/clock.ts";
import { deferred } from "../support/deferred.ts";
import { hasCode, SQLSTATE } from "./errors.ts";

/** Lends out connections: a `pg.Pool`, or something that acts as one. */
export interface ClientSource {
  connect(): Promise<pg.PoolClient>;
  /** Borrowers must not release it. */
  readonly isOwnersClient?: boolean;
}

export type WithPgClient = <T = void>(
  callback: (pgClient: pg.PoolClient) => Promise<T>,
) => Promise<T>;

const BUSY_SERVER_PATIENCE_MS = 30_000;

/** Waits out a server that is full or still starting, in place of failing at once. */
export function patient(source: ClientSource): ClientSource {
  const connect = (giveUpAt: number, failures: number): Promise<pg.PoolClient> =>
    source.connect().catch(async (error: unknown) => {
      const isBusy = hasCode(error, SQLSTATE.tooManyConnections, SQLSTATE.cannotConnectNow);
      if (!isBusy || monotonicNow() > giveUpAt) throw error;
      await sleep(backoffDelay(failures));
      return connect(giveUpAt, failures + 1);
    });
  return {
    isOwnersClient: source.isOwnersClient,
    connect: () => connect(monotonicNow() + BUSY_SERVER_PATIENCE_MS, 1),
  };
}

/** Also for a borrower of a borrower to mark. */
const spoilt = new WeakSet<pg.PoolClient>();

/** Lends a connection to `use`, which may call `discard` to have it closed afterwards. */
export async function borrow<T>(
  source: ClientSource,
  use: (client: pg.PoolClient, discard: () => void) => Promise<T>,
): Promise<T> {
  const client = await source.connect();
  const discard = (): void => void spoilt.add(client);
  // Without a listener, a connection that breaks while on loan would end the process.
  client.on("error", discard);
  try {
    return await use(client, discard);
  } finally {
    if (!source.isOwnersClient) client.release(spoilt.delete(client));
    client.off("error", discard);
  }
}

/** Lends the same connection to every borrower. Its owner releases it. */
export function sameClient(client: pg.ClientBase): ClientSource {
  // eslint-disable-next-line @typescript-eslint/no-unsafe-class-instance-assignment -- never released
  return { connect: () => Promise.resolve(client as pg.PoolClient), isOwnersClient: true };
}

/** Asks `source` only when the last loan has ended. Those who waited for a connect that fails, fail with it. */
export function oneAtATime(source: ClientSource): ClientSource {
  let last: Promise<unknown> = Promise.resolve();
  return {
    async connect() {
      const [turn, loan] = [last, deferred()];
      last = loan.promise;
      try {
        await turn;
        const client = await source.connect();
        const release = client.release.bind(client);
        client.release = (discard) => {
          release(discard);
          loan.resolve();
        };
        return client;
      } catch (error) {
        if (last === loan.promise) loan.resolve();
        else loan.reject(error);
        throw error;
      }
    },
  };
}
