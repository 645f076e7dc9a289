import { EventEmitter } from "node:events";

import { describe, expect, test } from "vitest";

import { now, timePasses } from "../scheduling/support.ts";
import { definedTasks } from "../support/application.ts";
import { freePort, ownRedis } from "../support/network.ts";
import { MODES, startNode } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { cluster, depthOf, spansOver } from "./support.ts";

/** `flags` gives the nodes their store. */
function acrossTheCluster(flags) {
  test("no window sees more than the limit, for each key, also while a node is killed", async () => {
    const { db, nodes, kill } = await cluster(
      {
        all: { rateLimit: { limit: 12, per: "2s" } },
        each: { rateLimit: { limit: 4, per: "500ms", key: "tenant.id" } },
      },
      [...(await flags()), "--lease-timeout", "2s"],
    );
    const ofTenant = (id) => times(24, () => ({ task: "each", name: id, tenant: { id } }));
    await db.add(
      times(36, () => ({ task: "all", name: "all" })),
      ofTenant("a"),
      ofTenant("b"),
    );
    const { pid } = await db.seen("start", "a", 6);
    await kill(nodes.find((node) => node.pid === pid));
    await db.drained();

    const [shortest] = spansOver(12, db.journal("start", "all"));
    expect(shortest).toBeGreaterThanOrEqual(2_000);
    expect(2_000 / shortest).toBeGreaterThan(0.9);
    for (const id of ["a", "b"]) {
      expect(spansOver(4, db.journal("start", id))[0]).toBeGreaterThanOrEqual(500);
    }
    // The keys ran side by side.
    expect(db.names("start").indexOf("b")).toBeLessThan(db.names("start").lastIndexOf("a"));
  });
}

describe("with budgets in PostgreSQL", () => acrossTheCluster(() => []));

describeWithProgram("redis-server", "with budgets in Redis", () => {
  acrossTheCluster(async () => ["--redis", (await ownRedis()).url]);

  test("while Redis is away only limited tasks wait, and its lost data costs no job", async () => {
    const redis = await ownRedis();
    const { db } = await cluster({ limited: { rateLimit: { limit: 5, per: "500ms" } }, free: {} }, [
      "--redis",
      redis.url,
    ]);
    await db.add(times(15, () => ({ task: "limited", name: "limited" })));
    await db.seen("start", "limited", 5);
    await redis.kill();
    await db.add(times(20, () => ({ task: "free", name: "free" })));
    await db.seen("end", "free", 20);
    await redis.start();
    await db.drained();

    const starts = db.journal("start", "limited");
    expect(starts.map((entry) => entry.attempts)).toEqual(times(15, () => 1));
    expect(spansOver(5, starts)[0]).toBeGreaterThanOrEqual(500);
  });

  test("a node starts without Redis, says so, and recovers by itself", async () => {
    const redis = await ownRedis();
    await redis.kill();
    const db = await testQueue();
    const http = `127.0.0.1:${await freePort()}`;
    const taskDirectory = definedTasks({
      limited: { rateLimit: { limit: 5, per: "1s" } },
      free: {},
    });
    await db.add({ task: "limited", name: "limited" }, { task: "free", name: "free" });
    const node = await startNode(db, {
      taskDirectory,
      http,
      redis: redis.url.replace("//", "//:sesame@"),
    });
    const isUp = async () =>
      /^howdah_rate_limit_store_up (\d)/m.exec(
        await (await fetch(`http://${http}/metrics`)).text(),
      )[1];

    await db.seen("end", "free");
    expect(db.names("start")).toEqual(["free"]);
    expect(await isUp()).toBe("0");
    expect(node.logged(/limited tasks wait.*Redis is away/)).toHaveLength(1);
    expect(JSON.stringify(node.logs)).not.toContain("sesame");
    expect((await fetch(`http://${http}/readyz`)).status).toBe(200);

    await redis.start();
    await db.drained();
    expect(await isUp()).toBe("1");
  });
});

describe.each(MODES)("a job that waits on a limit, $mode", ({ threads }) => {
  test("spends no attempt, holds no slot, starves nobody and leaves the database alone", async () => {
    const db = await testQueue();
    const taskDirectory = definedTasks({
      all: { rateLimit: { limit: 2, per: "1h" } },
      each: { rateLimit: { limit: 2, per: "1h", key: "name" } },
      free: {},
    });
    await db.add(
      times(300, () => ({ task: "all", name: "all", priority: -1 })),
      times(300, () => ({ task: "each", name: "greedy" })),
      { task: "each", name: "modest" },
      { task: "free", name: "free", priority: 9 },
    );
    const node = await startNode(db, { threads, taskDirectory });
    await db.seen("end", "free");
    await until(async () => (await db.locks()) === 0 && (await depthOf(db)) === 0);
    expect(db.names("start").toSorted()).toEqual([
      "all",
      "all",
      "free",
      "greedy",
      "greedy",
      "modest",
    ]);
    expect(await db.count("@schema._private_jobs where attempts = 0")).toBe(596);

    let leases = 0;
    node.events.on("worker:getJob:start", () => leases++);
    await db.add({ task: "free", name: "later", runAt: new Date(Date.now() + 500) });
    await db.seen("end", "later");
    expect(leases).toBeLessThan(8);
  });

  test("holds up its named queue, so that the order is kept", async () => {
    const db = await testQueue();
    const taskDirectory = definedTasks({
      limited: { rateLimit: { limit: 1, per: "100ms" } },
      free: {},
    });
    const jobs = times(8, (n) => ({ task: n % 2 ? "free" : "limited", name: n, queue: "q" }));
    await db.add(jobs);
    await startNode(db, { threads, taskDirectory, concurrency: 4 });
    await db.drained();
    expect(db.names("start")).toEqual(jobs.map((job) => job.name));
  });
});

test("a changed limit applies at once, to the jobs and to the depth", async () => {
  const db = await testQueue();
  const startWith = (rateLimit) =>
    startNode(db, { taskDirectory: definedTasks({ task: { rateLimit } }) });
  const hourly = await startWith({ limit: 20, per: "1h" });
  await db.add(times(40, () => ({ task: "task" })));
  await db.seen("end", undefined, 20);
  await until(async () => (await depthOf(db)) === 0);
  await hourly.stop();

  const raised = await startWith({ limit: 1_000, per: "1h" });
  await db.drained();
  await raised.stop();
  await db.add(times(20, () => ({ task: "task" })));
  expect(await depthOf(db)).toBe(20);
  await startWith({ limit: 10, per: "1s" });
  await db.drained();
});

test("a node whose keys are all spent looks once in each poll interval", async () => {
  const db = await testQueue();
  const events = new EventEmitter();
  const taskDirectory = definedTasks({ task: { rateLimit: { limit: 1, per: "1h", key: "name" } } });
  await startNode(db, { taskDirectory, concurrency: 8, pollInterval: 500, events });
  for (let group = 0; group < 30; group++) {
    await db.add(times(30, (n) => ({ task: "task", name: `tenant ${group} ${n % 10}` })));
    await db.seen("end", undefined, 10 * (group + 1));
  }
  await until(async () => (await db.locks()) === 0);
  let looks = 0;
  events.on("worker:getJob:start", () => (looks += 1));
  const began = now();
  await timePasses(1_500);
  expect(looks).toBeLessThanOrEqual((now() - began) / 500 + 3);
  expect(db.journal("start")).toHaveLength(300);
});
