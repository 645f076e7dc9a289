import { JobFailedError } from "howdah";
import { describe, expect, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { MODES, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

describe.each(MODES)("$mode", ({ threads }) => {
  async function nodeWith(tasks, options = {}) {
    const db = await testQueue();
    const node = await startNode(db, { threads, taskDirectory: definedTasks(tasks), ...options });
    return { db, node, utils: await utilsFor(db) };
  }

  test("getJob follows a job through its states, with its progress and result", async () => {
    const { db, utils } = await nodeWith(
      {
        sum: `async run(payload, helpers) {
          for (let done = 1; done <= 500; done++) helpers.progress({ done });
          await act(payload, helpers);
          return { total: 3, note: "nul \\0 and 🐘" };
        }`,
      },
      { keepCompleted: "1h" },
    );
    const payload = db.acting({ waitFor: "go", sleepMs: 20 });
    const { id } = await utils.addJob("sum", payload, { runAt: new Date("2100-01-01") });
    expect(await utils.getJob(id)).toMatchObject({ state: "scheduled", progress: null });
    await expect(utils.waitForJob(id, { timeout: 1 })).rejects.toThrow(/still scheduled/);

    await utils.rescheduleJobs([id], { runAt: new Date(0) });
    await until(async () => (await utils.getJob(id)).progress?.done === 500);
    expect(await utils.getJob(id)).toMatchObject({
      state: "running",
      lockedBy: expect.any(String),
    });

    db.open("go");
    expect(await utils.waitForJob(id)).toEqual({ total: 3, note: "nul \0 and 🐘" });
    const job = await utils.getJob(id);
    expect(job).toMatchObject({
      state: "completed",
      payload,
      attempts: 1,
      progress: { done: 500 },
    });
    expect(job.durationMs).toBeGreaterThan(15);
    expect(job.finishedAt - job.startedAt).toBeGreaterThan(15);
  });

  test("a result that cannot be kept fails no job", async () => {
    const { utils, node } = await nodeWith({
      big: `keepCompleted: "1h", run: () => "x".repeat(2 ** 20)`,
      odd: `keepCompleted: "1h", run: () => 1n`,
    });
    for (const task of ["big", "odd"]) {
      const { id } = await utils.addJob(task, {});
      expect(await utils.waitForJob(id)).toBeUndefined();
      expect(await utils.getJob(id)).toMatchObject({ state: "completed" });
    }
    expect(node.logged(/It is not kept/)).toHaveLength(2);
  });

  test("a task may opt out, and a discarded failure is still on record", async () => {
    const { db, utils } = await nodeWith(
      { quiet: { keepCompleted: false }, doomed: { discardFailed: true, maxAttempts: 1 } },
      { keepCompleted: "1h" },
    );
    const quiet = await utils.addJob("quiet", db.acting({}));
    const doomed = await utils.addJob("doomed", db.acting({ fault: "throw" }));
    const error = await utils.waitForJob(doomed.id).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(JobFailedError);
    expect(error.job).toMatchObject({ state: "failed", lastError: "thrown on purpose" });
    await db.drained();
    expect(await utils.getJob(quiet.id)).toBeNull();
  });
});

test("a batch of jobs keeps each one's own result", async () => {
  const db = await testQueue();
  await db.add(times(600, (n) => ({ task: "double", payload: { n } })));
  await startNode(db, {
    concurrency: 8,
    keepCompleted: "1h",
    taskList: { double: ({ n }) => 2 * n },
  });
  await db.drained();
  const right = "@schema.howdah_history where result::text::int = 2 * (payload ->> 'n')::int";
  expect(await db.count(right)).toBe(600);
});

test("expired history and its progress are pruned, in bounded steps", async () => {
  const db = await testQueue();
  const taskList = { note: (_, { progress }) => progress(1) };
  await db.add(times(5, () => ({ task: "note" })));
  const node = await startNode(db, { keepCompleted: "1h", taskList });
  await db.drained();
  await node.stop();
  await db.query("update @schema.howdah_history set expires_at = now() where id > 1");

  expect(await db.query("select @schema.howdah_prune(2) as more")).toEqual([{ more: true }]);
  expect(await db.count("@schema.howdah_history")).toBe(3);
  await startNode(db, { keepCompleted: "1h", taskList });
  await until(async () => (await db.count("@schema.howdah_history")) === 1);
  expect(await db.query("select job_id from @schema.howdah_progress")).toEqual([{ job_id: "1" }]);
});

test("waitForJob heeds its signal, and refuses what is no id", async () => {
  const utils = await utilsFor(await testQueue());
  const { id } = await utils.addJob("nobody", {});
  await expect(utils.waitForJob(id, { signal: AbortSignal.timeout(30) })).rejects.toThrow(/abort/i);
  await expect(utils.getJob("1; drop")).rejects.toThrow(/whole number/);
});
