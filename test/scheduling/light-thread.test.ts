// Jobs that wait on I/O do not stand behind CPU-bound ones while a slot is free.
import { expect, test } from "vitest";

import { definedTasks } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { timePasses } from "./support.ts";

const threadsOf = (queue, name) => new Set(queue.journal("start", name).map((e) => e.threadId));

async function crowdedNode(tasks, concurrency) {
  const queue = await testQueue();
  await queue.add(times(6, () => ({ task: "heavy", name: "heavy", spinUntil: "go" })));
  await startNode(queue, {
    taskDirectory: definedTasks(tasks),
    threads: 2,
    concurrency,
    pollInterval: 500,
  });
  await queue.seen("start", "heavy", 2);
  return queue;
}

test.each([-10, 0, 10])(
  "at priority %i, they run while every thread computes",
  async (priority) => {
    const queue = await crowdedNode({ heavy: {}, light: {} }, 8);
    await queue.add(times(20, () => ({ task: "light", name: "light", sleepMs: 5, priority })));
    await queue.seen("end", "light", 20);

    // The extra thread takes no heavy job, so those keep their cores.
    expect(queue.journal("start", "heavy")).toHaveLength(2);
    expect(threadsOf(queue, "light").size).toBe(1);
    queue.open("go");
    await queue.drained();
    expect(queue.journal("start").map(({ attempts }) => attempts)).toEqual(times(26, () => 1));
  },
);

test("--jobs still bounds what runs at once", async () => {
  const queue = await crowdedNode({ heavy: {}, light: {} }, 2);
  await queue.add({ task: "light", name: "light", priority: -1 });
  await timePasses(600);
  expect(queue.journal("start")).toHaveLength(2);
  queue.open("go");
  await queue.drained();
});

test("a task that was taken for light and computes is run all the same, on no further thread", async () => {
  const queue = await crowdedNode({ heavy: {}, unknown: {}, light: {} }, 8);
  await queue.add(times(4, () => ({ task: "unknown", name: "unknown", spinUntil: "go" })));
  await queue.seen("start", "unknown");
  await queue.add({ task: "light", name: "light" });
  await timePasses(300);
  queue.open("go");
  await queue.drained();
  expect(threadsOf(queue, undefined).size).toBe(3);
  expect(queue.journal("end")).toHaveLength(11);
});
