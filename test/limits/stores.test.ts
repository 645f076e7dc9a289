import { describe, expect, onTestFinished, test } from "vitest";

import { BackedStore } from "../../src/limits/backed-store.ts";
import { postgresStore } from "../../src/limits/postgres-store.ts";
import { RedisStore } from "../../src/limits/redis-store.ts";
import { ownRedis } from "../support/network.ts";
import { describeWithProgram } from "../support/programs.ts";
import { times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { BUDGET, HOUR, newDatabase, reserve } from "./stores.ts";

/** What every store must do. `open` returns a function that connects to one new store. */
function conformance(open) {
  test("grants up to the limit, and says when there is more", async () => {
    const store = (await open())();
    expect(await reserve(store, 0)).toMatchObject({ granted: 0, remaining: 10, nextInMs: null });
    expect(await reserve(store, 7)).toMatchObject({ granted: 7, remaining: 3 });
    expect(await reserve(store, 7)).toMatchObject({ granted: 3, remaining: 0 });
    const refused = await reserve(store, 1);
    expect(refused.granted).toBe(0);
    expect(refused.nextInMs / HOUR).toBeCloseTo(2, 1);
  });

  test("answers in the order asked, and keeps budgets apart whatever their names", async () => {
    const store = (await open())();
    const buckets = ["z", "a", "A", "'; --", "{x}", "🐘"];
    const grants = await store.reserve(
      buckets.map((bucket, n) => ({ ...BUDGET, bucket, wanted: n + 4 })),
    );
    expect(grants.map((grant) => grant.remaining)).toEqual([6, 5, 4, 3, 2, 1]);
  });

  test("never overspends among concurrent callers", async () => {
    const connect = await open();
    const stores = times(3, connect);
    const requests = ["a", "b"].map((bucket) => ({ ...BUDGET, bucket, limit: 50, wanted: 3 }));
    const grants = await Promise.all(
      times(30, (n) => stores[n % 3].reserve(n % 2 ? requests : requests.toReversed())),
    );
    expect(grants.flat().reduce((sum, grant) => sum + grant.granted, 0)).toBe(100);
  });

  test("a confirmation frees what did not start, and counts the rest for one window", async () => {
    const store = (await open())();
    const grant = await reserve(store, 10);
    await store.confirm([{ ...BUDGET, ...grant, reserved: 10, started: 4 }]);
    const after = await reserve(store, 0);
    expect(after.remaining).toBe(6);
    expect(after.nextInMs / HOUR).toBeCloseTo(1, 1);
  });

  test("a reservation that is never confirmed lapses, and confirming it then does nothing", async () => {
    const store = (await open())();
    const { slot } = await reserve(store, 10, { windowMs: 20, holdMs: 20 });
    await until(async () => (await reserve(store, 0)).remaining === 10);
    await reserve(store, 2);
    await store.confirm([{ ...BUDGET, slot, reserved: 10, started: 0 }]);
    expect((await reserve(store, 0)).remaining).toBe(8);
  });

  test("starts made under a longer window count for no longer than the new one", async () => {
    const store = (await open())();
    await reserve(store, 10);
    const shorter = { windowMs: 200, holdMs: 100 };
    const refused = await reserve(store, 1, shorter);
    expect([refused.granted, refused.nextInMs <= 301]).toEqual([0, true]);
    await until(async () => (await reserve(store, 10, shorter)).granted === 10);
  });

  test("a lowered limit counts the starts made under the old one", async () => {
    const store = (await open())();
    await reserve(store, 8);
    expect(await reserve(store, 1, { limit: 5 })).toMatchObject({ granted: 0, remaining: 0 });
  });
}

describe("in PostgreSQL", () => {
  conformance(async () => {
    const db = await newDatabase();
    return () => postgresStore(db);
  });
});

describeWithProgram("redis-server", "in Redis", () => {
  const connect = (redis, db, schema = "s") => {
    const store = new RedisStore(redis.url, schema, db);
    onTestFinished(() => store.close());
    return store;
  };

  conformance(async () => {
    const [redis, db] = [await ownRedis(), await newDatabase()];
    return () => connect(redis, db);
  });

  describe("backed by PostgreSQL", () => {
    conformance(async () => {
      const [redis, db] = [await ownRedis(), await newDatabase()];
      return () => new BackedStore(connect(redis, db), postgresStore(db));
    });
  });

  test("schemas do not share budgets", async () => {
    const redis = await ownRedis();
    await reserve(connect(redis, await newDatabase(), "one"), 10);
    expect((await reserve(connect(redis, await newDatabase(), "two"), 10)).granted).toBe(10);
  });

  test("after Redis has lost its data, budgets count as spent, even for a new node", async () => {
    const [redis, db] = [await ownRedis(), await newDatabase()];
    const store = connect(redis, db);
    await reserve(store, 10);
    await redis.kill();
    await expect(reserve(store, 1)).rejects.toThrow();
    await redis.start();
    expect(await reserve(connect(redis, db), 1)).toMatchObject({ granted: 0 });
    expect(await until(() => reserve(store, 1).catch(() => false))).toMatchObject({ granted: 0 });
  });
});
