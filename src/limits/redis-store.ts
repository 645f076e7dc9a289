import { readRedisMarker, saveRedisMarker } from "../db/budgets.ts";
import type { Budget, Confirmation, Grant, ReserveRequest } from "../db/budgets.ts";
import type { Queryable } from "../db/database.ts";
import type { RateStore } from "./rate-store.ts";
import { RedisConnection } from "./redis-connection.ts";

type Reply = [granted: number, slot: number, remaining: number, nextInMs: number, since: string];

/** Budgets in Redis. PostgreSQL remembers its marker, so that even a new node can tell if that is lost. */
export class RedisStore implements RateStore {
  readonly #connection: RedisConnection;
  readonly #db: Queryable;
  readonly #prefix: string;
  #since: string | undefined;
  /** The connection on which a reservation was last answered. */
  #generation: number | undefined;

  constructor(url: string, schema: string, db: Queryable) {
    this.#db = db;
    this.#prefix = `{howdah:${schema}}`;
    this.#connection = new RedisConnection(url);
  }

  async reserve(requests: readonly ReserveRequest[]): Promise<Grant[]> {
    const known = this.#since ?? (await readRedisMarker(this.#db)) ?? "";
    await this.#connection.ready();
    const { generation } = this.#connection;
    const hasReconnected = Number(generation !== (this.#generation ?? generation));
    const replies = await Promise.all(
      requests.map((each) =>
        this.#call("reserve", each, each.wanted, each.limit, each.holdMs, known, hasReconnected),
      ),
    );
    this.#generation = generation;
    const since = replies.at(-1)?.[4] ?? known;
    if (since !== known) await saveRedisMarker(this.#db, since);
    this.#since = since;
    return replies.map(([granted, slot, remaining, nextInMs]) => {
      return { granted, slot, remaining, nextInMs: nextInMs < 0 ? null : nextInMs };
    });
  }

  async confirm(confirmations: readonly Confirmation[]): Promise<void> {
    await this.#connection.ready();
    await Promise.all(
      confirmations.map((each) =>
        this.#call("confirm", each, each.slot, each.reserved, each.started),
      ),
    );
  }

  close(): void {
    this.#connection.close();
  }

  #call(mode: string, budget: Budget, ...rest: (string | number)[]): Promise<Reply> {
    const { bucket, windowMs, stepMs } = budget;
    const keys = [`rate:${bucket}`, "marker", "index"].map((key) => `${this.#prefix}:${key}`);
    return this.#connection.run(keys, [mode, windowMs, stepMs, ...rest]) as Promise<Reply>;
  }
}
