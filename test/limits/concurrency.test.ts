import { expect, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { peakConcurrency, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { cluster, depthOf } from "./support.ts";

test("a cap is reached and never exceeded across the cluster, for each key", async () => {
  const { db } = await cluster({
    all: { concurrency: 3 },
    each: { concurrency: { limit: 2, key: "name" } },
  });
  const jobs = (task, name) => times(40, (n) => ({ task, name, waitFor: "go", sleepMs: n % 5 }));
  await db.add(jobs("all", "all"), jobs("each", "a"), jobs("each", "b"));
  await until(() => db.journal("start").length === 7);
  expect(await depthOf(db)).toBe(7);
  db.open("go");
  await db.drained();

  const peaks = ["all", "a", "b"].map((name) => peakConcurrency(db.journal(undefined, name)));
  expect(peaks).toEqual([3, 2, 2]);
  expect(db.journal("start").map((entry) => entry.attempts)).toEqual(times(120, () => 1));
});

test("a cap holds on a database whose default isolation is stricter", async () => {
  const db = await testQueue();
  const url = new URL(db.connectionString);
  url.searchParams.set("options", "-c default_transaction_isolation=serializable");
  const taskDirectory = definedTasks({ each: { concurrency: { limit: 1, key: "name" } } });
  const options = { connectionString: url.href, taskDirectory, concurrency: 4 };
  const nodes = await Promise.all(times(3, () => startNode(db, options)));
  await db.add(times(60, (n) => ({ task: "each", name: "one", sleepMs: n % 3 })));
  await db.drained();
  expect(peakConcurrency(db.journal())).toBe(1);
  expect(nodes.flatMap((node) => node.logged(/serialize|isolation/))).toEqual([]);
});

test("a dead node's share of a cap is given back", async () => {
  const { db, nodes, kill } = await cluster({ solo: { concurrency: 1 } }, [
    "--lease-timeout",
    "2s",
  ]);
  await db.add(times(3, () => ({ task: "solo", waitFor: "go" })));
  const { pid } = await db.seen("start");
  await kill(nodes.find((node) => node.pid === pid));
  db.open("go");
  await db.drained();
  const survivors = db.journal().filter((entry) => entry.pid !== pid);
  expect([survivors.length, peakConcurrency(survivors)]).toEqual([6, 1]);
});

test("jobs that wait on a cap starve no other task or key", async () => {
  const db = await testQueue();
  const taskDirectory = definedTasks({
    each: { concurrency: { limit: 1, key: "name" } },
    free: {},
  });
  await db.add(
    times(2_000, () => ({ task: "each", name: "greedy", waitFor: "never", heedsAbort: true })),
    { task: "each", name: "modest" },
    { task: "each" },
    { task: "free", name: "free", priority: 9 },
  );
  await (await utilsFor(db)).addJob("each", db.acting({ name: "nul \0 \ud800" }));
  await startNode(db, { taskDirectory, concurrency: 2 });
  await until(() => db.journal("end").length === 4);
  expect(db.journal("start", "greedy")).toHaveLength(1);
});
