// No job pays for another.
import { describe, expect, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { tempFolder } from "../support/files.ts";
import { MODES, spawnNode, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { failedJobs } from "./support.ts";

const TIMED_OUT = /timed out after 100 ms/;

test("cancelling a job that ignores its signal restarts no other", async () => {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  await startNode(queue, { threads: 2, concurrency: 20 });
  const [{ id }] = await queue.add(times(20, () => ({ waitFor: "go" })));
  await queue.seen("start", undefined, 20);
  await utils.cancelJob(id);
  await expect(utils.waitForJob(id)).rejects.toThrow(/was cancelled/);
  queue.open("go");
  await queue.drained();
  expect(queue.journal("start")).toHaveLength(20);
  expect(queue.journal("end").filter((job) => job.id !== id)).toHaveLength(19);
});

test("jobs that keep hanging restart no healthy one, and threads stay within twice their number", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({ hangs: { timeout: 100, maxAttempts: 1 }, healthy: {} });
  await startNode(queue, { threads: 2, concurrency: 200, taskDirectory });
  let mostThreads = 0;
  for (let round = 1; round <= 6; round++) {
    await queue.add(
      times(2, (n) => ({ task: "healthy", name: "healthy", waitFor: "go", maxAttempts: 1 + n })),
      times(2, () => ({ task: "hangs", fault: "hang", maxAttempts: 1 })),
    );
    const failed = await failedJobs(queue, 2 * round);
    for (const job of failed) expect(job.last_error).toMatch(TIMED_OUT);
    mostThreads = Math.max(mostThreads, process.report.getReport().workers.length);
  }
  queue.open("go");
  await queue.seen("end", "healthy", 12);
  expect(queue.journal("start", "healthy")).toHaveLength(12);
  // One more sends heartbeats if need be.
  expect([4, 5]).toContain(mostThreads);
});

test("a thread that holds a hung handler is ended when its last healthy job has", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({ hangs: { timeout: 100 }, healthy: {} });
  await startNode(queue, { threads: 1, concurrency: 4, taskDirectory });
  await queue.add(
    { task: "healthy", waitFor: "go" },
    { task: "hangs", fault: "hang", maxAttempts: 1 },
  );
  const { threadId } = await queue.seen("start");
  await failedJobs(queue, 1);
  await queue.add({ task: "healthy", name: "later" });
  expect((await queue.seen("end", "later")).threadId).not.toBe(threadId);
  const threadIds = () => process.report.getReport().workers.map(({ header }) => header.threadId);
  expect(threadIds()).toContain(threadId);
  queue.open("go");
  await until(() => !threadIds().includes(threadId));
  expect(queue.journal("end")).toHaveLength(2);
});

describe.each(MODES)("$mode", ({ threads }) => {
  test.each([
    ["at once", "await act(payload, helpers)"],
    ["after an await", "await act({ ...payload, sleepMs: 0 }, helpers)"],
    [
      "between microtasks",
      "for (let n = 0; n < 500; n++) await act({ ...payload, spinMs: 5 }, helpers)",
    ],
  ])("a job that computes %s times no other out", async (_, compute) => {
    const queue = await testQueue();
    const taskDirectory = definedTasks({
      timed: `timeout: "1500ms", async run(payload, helpers) {
        for (let n = 0; n < 6; n++) await act({ ...payload, sleepMs: 50 }, helpers);
      }`,
      computes: `async run(payload, helpers) { ${compute}; }`,
    });
    await startNode(queue, { threads: Math.min(threads, 1), concurrency: 10, taskDirectory });
    await queue.add(
      times(5, () => ({ task: "timed", name: "timed", maxAttempts: 2 })),
      { task: "computes", spinMs: 2_500 },
    );
    await queue.drained();
    expect(queue.journal("abort")).toEqual([]);
    expect(queue.journal("end", "timed").map((job) => job.attempts)).toEqual(times(30, () => 1));
  });

  test("a job that computes and yields in turn is still timed out itself", async () => {
    const queue = await testQueue();
    const taskDirectory = definedTasks({
      slow: `timeout: 100, async run(payload, helpers) {
        while (!helpers.abortSignal.aborted) await act({ ...payload, sleepMs: 0 }, helpers);
      }`,
    });
    await startNode(queue, { threads, taskDirectory });
    await queue.add({ task: "slow", spinMs: 60, maxAttempts: 1 });
    expect((await failedJobs(queue, 1))[0].last_error).toMatch(TIMED_OUT);
  });
});

test.each([
  [
    "while it runs fails it",
    "Promise.reject(new Error('stray')); await act({ ...payload, sleepMs: 50 }, helpers)",
    1,
  ],
  [
    "after it has ended fails nothing",
    "setTimeout(() => Promise.reject(new Error('stray')), 50)",
    0,
  ],
])(
  "a rejection that a job leaves unhandled %s, and restarts no other",
  async (_, run, failures) => {
    const queue = await testQueue();
    const taskDirectory = definedTasks({
      stray: `async run(payload, helpers) { ${run}; }`,
      healthy: {},
    });
    // A process of its own, as the test runner's listener would take the rejection.
    const node = await spawnNode(queue, ["--threads", "2", "-j", "40", "--tasks", taskDirectory]);
    await queue.add(times(39, () => ({ task: "healthy", name: "healthy", waitFor: "go" })));
    await queue.seen("start", "healthy", 39);
    await queue.add({ task: "stray", maxAttempts: 1 });
    await node.printed(/uncaught error: stray/);
    queue.open("go");
    await until(async () => (await queue.locks()) === 0);
    expect(queue.journal(undefined, "healthy")).toHaveLength(2 * 39);
    const error = "The job's thread met an uncaught error: stray";
    expect(await queue.jobs()).toMatchObject(times(failures, () => ({ last_error: error })));
  },
);

test("a thread that is stuck in a native call is replaced before that returns", async () => {
  const queue = await testQueue();
  await startNode(queue, { threads: 1, concurrency: 2, jobTimeout: 100 });
  await queue.add({ name: "stuck", fault: "native", maxAttempts: 1 });
  await queue.seen("start", "stuck");
  await queue.add({ name: "next" });
  await queue.seen("end", "next");
  expect((await queue.jobs())[0]).toMatchObject({ last_error: null, payload: { name: "stuck" } });
  expect((await failedJobs(queue, 1))[0].last_error).toMatch(TIMED_OUT);
});

test("a loop that a finished job left behind does not hold its neighbour for ever", async () => {
  const queue = await testQueue();
  await startNode(queue, { threads: 1, concurrency: 2, leaseTimeout: "2s" });
  await queue.add({ name: "healthy", waitFor: "go" });
  await queue.seen("start", "healthy");
  await queue.add({ name: "leaky", fault: "leaveLoop" });
  expect(await queue.seen("start", "healthy", 2)).toMatchObject({ attempts: 1 });
  queue.open("go");
  await queue.drained();
});

test("threads that are slow to dispose of their context do not keep their successors waiting", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({ hangs: { timeout: 100 }, healthy: {} });
  const folder = tempFolder({
    "setup.mjs": `export default () => ({}); export const teardown = () => new Promise(() => {});`,
  });
  const node = await startNode(queue, { threads: 1, taskDirectory, setup: `${folder}/setup.mjs` });
  await queue.add(times(2, () => ({ task: "hangs", fault: "hang", maxAttempts: 1 })));
  await failedJobs(queue, 2);
  await queue.add({ task: "healthy", name: "next" });
  await until(() => queue.journal("end", "next")[0], 6_000);
  expect(node.logged(/ignored its abort signal/)).toHaveLength(2);
});
