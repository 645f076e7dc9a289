// What is seen now decides what starts.
import { expect, onTestFinished, test } from "vitest";

import { definedTasks } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { peakConcurrency, testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";
import { now } from "./support.ts";

test("a task that computed last time keeps no slot empty when it only waits", async () => {
  const queue = await testQueue();
  await startNode(queue, { threads: 1, concurrency: 10 });
  await queue.add({ spinMs: 2_000 });
  await queue.drained();
  await queue.add({ name: "waits", waitFor: "go" });
  await queue.seen("start", "waits");
  const addedAt = now();
  await queue.add({ name: "urgent", priority: -10 });
  // Any wait that followed the first job's length would be longer than this.
  expect((await queue.seen("start", "urgent")).at - addedAt).toBeLessThan(2_000);
  await queue.add(times(9, () => ({ name: "waits", waitFor: "go" })));
  await queue.seen("start", "waits", 10);
});

test("inline, the application's own load keeps no slot empty", async () => {
  const queue = await testQueue();
  const load = setInterval(() => {
    for (const end = now() + 6; now() < end;);
  }, 10);
  onTestFinished(() => clearInterval(load));
  await startNode(queue, { concurrency: 20 });
  await queue.add({ sleepMs: 200 });
  await queue.drained();
  await queue.add(times(200, () => ({ name: "backlog", sleepMs: 200 })));
  await queue.drained();

  const entries = queue.journal(undefined, "backlog");
  const busyMs = entries.reduce((sum, { event, at }) => sum + (event === "end" ? at : -at), 0);
  expect(busyMs / (entries.at(-1).at - entries[0].at)).toBeGreaterThan(10);
  expect(peakConcurrency(entries)).toBe(20);
});

test("jobs that compute only after they have awaited still spread over the threads", async () => {
  const queue = await testQueue();
  await startNode(queue, { threads: 2, concurrency: 8 });
  const threadsOf = (entries) => new Set(entries.map((entry) => entry.threadId)).size;
  await until(async () => {
    await queue.add(times(8, () => ({ sleepMs: 5 })));
    await queue.drained();
    return threadsOf(queue.journal()) === 2;
  });
  await queue.add(times(8, () => ({ name: "mixed", waitFor: "go", spinMs: 20 })));
  await queue.seen("start", "mixed", 8);
  expect(threadsOf(queue.journal("start", "mixed"))).toBe(2);
});

test("a thread that computes, and yields only now and then, still starts other jobs", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({
    hog: `async run(payload, helpers) {
      while (!helpers.abortSignal.aborted) await act({ ...payload, sleepMs: 0, spinMs: 150 }, helpers);
    }`,
    other: {},
  });
  await startNode(queue, { threads: 1, concurrency: 4, taskDirectory });
  await queue.add({ task: "hog", name: "hog" });
  await queue.seen("end", "hog");
  await queue.add({ task: "other", name: "keyed", key: "k" });
  expect(await queue.seen("end", "keyed")).toMatchObject({ attempts: 1 });
});

test("last attempts among other jobs are leased with them, and only into free slots", async () => {
  const queue = await testQueue();
  await queue.add(times(4_000, (n) => ({ task: "work", maxAttempts: n % 20 === 19 ? 1 : 25 })));
  const started = gate();
  let leases = 0;
  const node = await startNode(queue, {
    concurrency: 24,
    taskList: { work: () => started.opened },
  });
  node.events.on("worker:getJob:start", () => (leases += 1));
  await until(async () => (await queue.locks()) === 24);
  started.open();
  await queue.drained();
  // One lease for each of them would be 200.
  expect(leases).toBeLessThan(100);
});
