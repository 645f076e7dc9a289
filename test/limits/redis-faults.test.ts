import { inspect } from "node:util";

import { describe, expect, onTestFinished, test } from "vitest";

import { startRedisPair } from "../../dev/redis-pair.ts";
import { startRedis } from "../../dev/redis.ts";
import { BackedStore } from "../../src/limits/backed-store.ts";
import { postgresStore } from "../../src/limits/postgres-store.ts";
import { RedisStore } from "../../src/limits/redis-store.ts";
import { ownRedis } from "../support/network.ts";
import { describeWithProgram } from "../support/programs.ts";
import { until } from "../support/wait.ts";
import { newDatabase, reserve } from "./stores.ts";

function removed(server) {
  onTestFinished(() => server.remove());
  return server;
}

async function connect(url, db?) {
  const store = new RedisStore(url, "s", db ?? (await newDatabase()));
  onTestFinished(() => store.close());
  return store;
}

/** The first answer that the store gives. */
const answer = (store, wanted) => until(() => reserve(store, wanted).catch(() => false));
const withLogin = (redis, login) => redis.url.replace("//", `//${login}@`);

describeWithProgram("redis-server", "a Redis store", () => {
  describe("does not overspend", () => {
    test("on a promoted replica that missed the last writes, even from a new node", async () => {
      const [pair, db] = [removed(await startRedisPair()), await newDatabase()];
      const store = await connect(pair.url, db);
      await reserve(store, 1);
      await until(() => pair.servers[1].call("dbsize"));
      await pair.failOver(() => reserve(store, 9));

      expect(await reserve(await connect(pair.url, db), 1)).toMatchObject({ granted: 0 });
      await expect(reserve(store, 1)).rejects.toThrow(/READONLY|LOADING/);
      expect(await answer(store, 1)).toMatchObject({ granted: 0 });
    });

    test.each(["+info", "-info"])("after a restart from an old snapshot, with %s", async (rule) => {
      const redis = removed(await startRedis(`--user app on >pw ~* +@all ${rule}`.split(" ")));
      const store = await connect(withLogin(redis, "app:pw"));
      expect(await reserve(store, 1)).toMatchObject({ granted: 1 });
      await redis.call("save");
      expect(await reserve(store, 9)).toMatchObject({ granted: 9 });
      await redis.kill();
      await redis.start();
      expect(await answer(store, 1)).toMatchObject({ granted: 0 });
    });

    test("when Redis evicts a budget, and holds back no other", async () => {
      const redis = removed(await startRedis(["--maxmemory-policy", "volatile-lru"]));
      const store = await connect(redis.url);
      await reserve(store, 10);
      await redis.call("config", "set", "maxmemory", 1);
      await until(async () => (await redis.call("exists", "{howdah:s}:rate:a")) === 0);
      await redis.call("config", "set", "maxmemory", 0);
      expect(await reserve(store, 1)).toMatchObject({ granted: 0 });
      expect(await reserve(store, 1, { bucket: "b" })).toMatchObject({ granted: 1 });
    });

    test.each(["index", "marker"])("when the %s goes with the budget", async (key) => {
      const redis = await ownRedis();
      const store = await connect(redis.url);
      await reserve(store, 10);
      await redis.call("del", "{howdah:s}:rate:a", `{howdah:s}:${key}`);
      expect(await reserve(store, 1)).toMatchObject({ granted: 0 });
    });

    test("a long window, once the wait after a loss is over", async () => {
      const [redis, db] = [await ownRedis(), await newDatabase()];
      const store = new BackedStore(await connect(redis.url, db), postgresStore(db));
      await reserve(store, 7);
      await redis.call("flushall");
      await redis.call("hset", "{howdah:s}:marker", "since", Date.now() - 100_000);
      expect(await reserve(store, 10)).toMatchObject({ granted: 3, remaining: 0 });
      expect(await redis.call("hvals", "{howdah:s}:rate:a")).toContain("3");
    });
  });

  describe("finds the working server behind its address", () => {
    const REFUSALS = {
      async MASTERDOWN(redis) {
        await redis.call("config", "set", "replica-serve-stale-data", "no");
        await redis.call("replicaof", redis.host, (await ownRedis().then(stopped)).port);
      },
      OOM: (redis) => redis.call("config", "set", "maxmemory", 1),
      NOREPLICAS: (redis) => redis.call("config", "set", "min-replicas-to-write", 2),
    };
    const stopped = (redis) => redis.kill().then(() => redis);

    test.each(Object.entries(REFUSALS))("after %s", async (code, spoil) => {
      const pair = removed(await startRedisPair());
      const store = await connect(pair.url);
      await reserve(store, 0);
      await pair.servers[1].call("replicaof", "no", "one");
      await spoil(pair.servers[0]);
      pair.redirect();
      await expect(reserve(store, 0)).rejects.toThrow(code);
      await answer(store, 0);
    });

    test("after a connection has gone silent, and sends nothing twice", async () => {
      const pair = removed(await startRedisPair());
      const store = await connect(pair.url);
      await reserve(store, 1);
      pair.swallow();
      await expect(reserve(store, 5)).rejects.toThrow("timed out");
      expect(await answer(store, 0)).toMatchObject({ remaining: 9 });
    });
  });

  test("says that Redis is loading, and goes on when it has", async () => {
    const slowly = "--key-load-delay 1000 --loading-process-events-interval-bytes 1024";
    const redis = removed(await startRedis(slowly.split(" ")));
    const store = await connect(redis.url);
    await redis.call("eval", "for n = 1, 1000 do redis.call('set', n, ARGV[1]) end", 0, "value");
    await redis.call("save");
    await redis.kill();
    const started = redis.start();
    await until(() =>
      reserve(store, 0).then(
        () => false,
        (error) => /LOADING/.test(error.message),
      ),
    );
    await started;
    expect(await answer(store, 1)).toMatchObject({ granted: 1 });
  });

  test("loads its script again, and reserves once", async () => {
    const redis = await ownRedis();
    const store = await connect(redis.url);
    await reserve(store, 1);
    await redis.call("script", "flush");
    expect(await reserve(store, 2)).toMatchObject({ granted: 2, remaining: 7 });
  });

  test("uses the database that the URL names, and refuses one that is not there", async () => {
    const redis = await ownRedis();
    await reserve(await connect(`${redis.url}/3`), 1);
    await expect(reserve(await connect(`${redis.url}/99`), 1)).rejects.toThrow(/DB index/);
    expect(String(await redis.call("info", "keyspace")).match(/db\d+/g)).toEqual(["db3"]);
  });

  test("says that its password is refused, and goes on once it is accepted", async () => {
    const redis = removed(await startRedis("--user app on >sesame ~* +@all".split(" ")));
    const store = await connect(withLogin(redis, "app:sesame"));
    await reserve(store, 1);
    await redis.call("acl", "setuser", "app", "resetpass", ">rotated");
    await redis.call("client", "kill", "user", "app");
    const refusal = await until(() =>
      reserve(store, 0).catch((error) => /WRONGPASS/.test(error.message) && error),
    );
    expect(inspect(refusal)).not.toContain("sesame");
    await redis.call("acl", "setuser", "app", ">sesame");
    expect(await answer(store, 0)).toMatchObject({ remaining: 9 });
  });

  test("does not repeat a password that the server quotes", async () => {
    const settings = ["AUTH", "HELLO"].flatMap((name) => ["--rename-command", name, `X${name}`]);
    const store = await connect(withLogin(removed(await startRedis(settings)), ":sesame"));
    const refusal = await reserve(store, 0).catch((error) => error);
    expect(refusal.message).toMatch(/unknown command/);
    expect(inspect(refusal)).not.toContain("sesame");
  });
});
