// When a job is cut short, so is its work; and nothing unfinished disappears.
import { readFileSync } from "node:fs";
import { join } from "node:path";

import fc from "fast-check";
import { RetryError, runOnce, SnoozeError } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { tempFolder } from "../support/files.ts";
import { MODES, recordingLogger, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { failedJobs, timePasses } from "./support.ts";

const SLEEP = "select pg_sleep(600)";
const SLEEPERS = `pg_stat_activity
  where datname = current_database() and state = 'active' and query = '${SLEEP}'`;

/** Runs `body` as a job of a named queue, and returns how many statements the next job found asleep. */
async function sleepersSeenByNext(threads, body) {
  const queue = await testQueue();
  const taskDirectory = definedTasks({
    first: `timeout: "500ms", async run(_, { query, withPgClient, completeInTransaction }) { ${body}; }`,
    next: `keepCompleted: "1h", run: async (_, { query }) =>
      (await query(${JSON.stringify(`select from ${SLEEPERS}`)})).rowCount`,
  });
  const [, next] = await queue.add(
    { task: "first", queue: "q", maxAttempts: 1 },
    { task: "next", queue: "q" },
  );
  await startNode(queue, { threads, concurrency: 2, taskDirectory });
  return (await utilsFor(queue)).waitForJob(next.id);
}

const AFTER_A_WHILE = "await new Promise((resolve) => setTimeout(resolve, 300))";

describe.each(MODES)("$mode", ({ threads }) => {
  test.each([
    ["a query", `await query("${SLEEP}")`],
    [
      "a query that it repeats",
      `for (;;) await query("${SLEEP}").catch(() => { if (++_.n > 9) throw 1; })`,
    ],
    [
      "a client that it keeps",
      `await withPgClient(async (c) => { await c.query("${SLEEP}").catch(() => c.query("${SLEEP}")); })`,
    ],
    ["its own transaction", `await completeInTransaction((client) => client.query("${SLEEP}"))`],
  ])("a timeout stops %s on the server before the queue goes on", async (_, body) => {
    expect(await sleepersSeenByNext(threads, `_.n = 0; ${body}`)).toBe(0);
  });

  test("a handler may tidy up after its signal, but its helpers refuse once its job has ended", async () => {
    const queue = await testQueue();
    const taskDirectory = definedTasks({
      deaf: `timeout: 100, async run(payload, helpers) {
        await helpers.abortPromise.catch(() => helpers.addJob("tidy", {}));
        await act(payload, helpers);
        const calls = [helpers.addJob("late", {}), helpers.query("select"), helpers.withPgClient(() => {})];
        for (const { reason } of await Promise.allSettled(calls)) helpers.logger.info(String(reason));
      }`,
      healthy: {},
    });
    const node = await startNode(queue, {
      threads: Math.min(threads, 1),
      concurrency: 2,
      taskDirectory,
    });
    await queue.add(
      { task: "healthy", waitFor: "never" },
      { task: "deaf", waitFor: "go", maxAttempts: 1 },
    );
    await failedJobs(queue, 1);
    queue.open("go");
    await until(() => node.logged(/helpers no longer work/).length === 3);
    const tasks = await queue.query("select task_identifier from @schema.jobs order by id");
    expect(tasks.map((row) => row.task_identifier)).toEqual(["healthy", "deaf", "tidy"]);
  });

  test("a job that books its own key again, and is stopped by a shutdown, stays with the reason", async () => {
    const queue = await testQueue();
    const taskDirectory = definedTasks({
      daily: `async run(payload, helpers) {
        await helpers.addJob("daily", payload, { jobKey: "daily", runAt: new Date(Date.now() + 864e5) });
        await act(payload, helpers);
      }`,
    });
    await queue.add({ task: "daily", key: "daily", waitFor: "never", heedsAbort: true });
    const node = await startNode(queue, {
      threads,
      taskDirectory,
      gracefulShutdownAbortTimeout: 0,
    });
    await queue.seen("start");
    await node.stop();
    expect(await queue.jobs()).toMatchObject([
      {
        key: null,
        locked_by: null,
        last_error: expect.stringMatching(/replaced.*not run to its end/),
      },
      { key: "daily", attempts: 0 },
    ]);
  });
});

test.each([
  ["exits", "process.exit(1)"],
  ["spins", "for (;;)"],
])("the statements of a thread that %s are stopped too", async (_, fault) => {
  expect(await sleepersSeenByNext(1, `query("${SLEEP}"); ${AFTER_A_WHILE}; ${fault}`)).toBe(0);
});

test.each([
  ["a timeout, inline", { threads: 0, jobTimeout: 500 }, []],
  ["a timeout, in a thread", { threads: 1, jobTimeout: 500 }, []],
  ["the death of its thread", { threads: 1 }, [{ task: "exits", maxAttempts: 1 }]],
])("%s ends a program's children, though they ignore SIGTERM", async (_, options, moreJobs) => {
  const queue = await testQueue();
  const taskDirectory = tempFolder({
    "program.sh": `#!/bin/sh
      (trap '' TERM; exec sleep 600 >/dev/null 2>&1) &
      echo $! >"$(dirname "$0")/child.pid"; wait`,
    "child.pid": "",
    "exits.cjs": "module.exports = () => process.exit(1)",
  });
  await startNode(queue, { ...options, concurrency: 2, taskDirectory });
  await queue.add({ task: "program", maxAttempts: 1 });
  const pid = await until(() => Number(readFileSync(join(taskDirectory, "child.pid"), "utf8")));
  await queue.add(moreJobs);
  await failedJobs(queue, 1 + moreJobs.length);
  const isAlive = () => {
    try {
      return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
    } catch {
      return false;
    }
  };
  await until(() => !isAlive(), 5_000);
});

test("a statement that the node stops waiting for stops on the server", async () => {
  const queue = await testQueue();
  const node = await startNode(queue, { leaseTimeout: "1s", pollInterval: 50 });
  const holder = await queue.pool.connect();
  onTestFinished(() => holder.release(true));
  await holder.query(`begin; lock table ${queue.quoted}._private_jobs`);
  await until(() => node.logged(/did not answer "lease"/).length > 0);
  // Its five, and one that is closing as another opens.
  expect((await queue.connections()).length).toBeLessThanOrEqual(6);
  await holder.query("commit");
  await queue.add({});
  await queue.drained();
});

test("whatever a handler returns or asks for, the database takes its outcome", async () => {
  const queue = await testQueue();
  const nested = (depth) => times(depth, () => 0).reduce((inner) => [inner], "\0");
  const text = fc.string({ unit: fc.constantFrom("\0", "\ud800", "\\u0000", "'", '"', "{", "象") });
  const value = fc.oneof(text, fc.jsonValue({ stringUnit: "binary" }), fc.nat(3_000).map(nested));
  const date = fc.date({ noInvalidDate: true });
  const handlers = fc.sample(
    fc.oneof(
      value.map((result) => () => ({ result })),
      value.map((thrown) => () => Promise.reject(thrown)),
      fc.tuple(text, date).map(
        ([message, at]) =>
          () =>
            Promise.reject(new RetryError(message, { at })),
      ),
      date.map((until) => () => Promise.reject(new SnoozeError(until))),
      text.map((message) => (entries) => entries.map(() => Promise.reject(new Error(message)))),
    ),
    400,
  );
  const jobs = await queue.add(handlers.map((_, n) => ({ task: "work", payload: [n] })));
  const seen = new Set();
  // A time in the past brings a job back, and then it succeeds.
  const work = ([n]) => (seen.has(n) ? undefined : (seen.add(n), handlers[n]([n])));
  const { logger, logged } = recordingLogger();
  const options = { keepCompleted: "1h", concurrency: 10, leaseTimeout: "1s" };
  await runOnce({ ...queue.options, ...options, logger, taskList: { work } });
  expect(seen.size).toBe(jobs.length);
  expect(await queue.locks()).toBe(0);
  expect(logged(/Cannot write/)).toEqual([]);
});

test("one row that the database keeps refusing neither ends the node nor stops its work", async () => {
  const queue = await testQueue();
  await queue.query(`
    create function @schema.refuse() returns trigger language plpgsql as $$ begin raise 'no'; end $$;
    create trigger refuse before delete on @schema._private_jobs
      for each row when (old.id = 1) execute function @schema.refuse()`);
  await queue.add({});
  const node = await startNode(queue, { leaseTimeout: "1s" });
  await until(() => node.logged(/Cannot write some results: no/).length > 0);
  await timePasses(2_500);
  await queue.add({ name: "later" });
  await queue.seen("end", "later");
  await queue.query("drop trigger refuse on @schema._private_jobs");
  await queue.drained();
});
