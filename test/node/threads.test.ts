import { describe, expect, test } from "vitest";

import { tempFolder } from "../support/files.ts";
import { MODES, startNode } from "../support/nodes.ts";
import { peakConcurrency, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const threadsOf = (entries) => new Set(entries.map((entry) => entry.threadId));

test("I/O jobs share a thread, up to the number of slots", async () => {
  const queue = await testQueue();
  await queue.add(times(30, () => ({ waitFor: "go" })));
  await startNode(queue, { threads: 1, concurrency: 10 });
  await queue.seen("start", undefined, 10);
  queue.open("go");
  await queue.drained();
  expect(peakConcurrency(queue.journal())).toBe(10);
  expect(threadsOf(queue.journal()).size).toBe(1);
  expect(threadsOf(queue.journal()).has(0)).toBe(false);
});

test("CPU-bound jobs spread over the threads, and the rest are left to other nodes", async () => {
  const queue = await testQueue();
  await queue.add(times(20, () => ({ spinUntil: "go" })));
  await startNode(queue, { threads: 3, concurrency: 24 });
  await queue.seen("start", undefined, 3);
  expect(threadsOf(queue.journal("start")).size).toBe(3);
  await until(async () => (await queue.locks()) === 3);
  queue.open("go");
  await queue.drained();
  expect(queue.journal("start")).toHaveLength(20);
});

test.each([
  ["at once", {}],
  ["after an await", { sleepMs: 0 }],
])("short jobs do not wait behind one that blocks its thread %s", async (_, blocker) => {
  const queue = await testQueue();
  await startNode(queue, { threads: 2, concurrency: 8 });
  await queue.add(times(500, () => ({})));
  await queue.drained();

  // The node takes them all for short, so the long job lands in the middle of a chunk.
  const short = times(100, () => ({ name: "short" }));
  await queue.add(short, { name: "long", spinUntil: "go", ...blocker }, short);
  await until(async () => (await queue.jobs()).length === 1);
  expect(queue.journal("end", "short")).toHaveLength(200);
  expect(queue.journal("end", "long")).toHaveLength(0);
  queue.open("go");
  await queue.drained();
  expect(queue.journal("start")).toHaveLength(701);
});

describe.each(MODES)("helpers $mode", ({ threads }) => {
  test("all work", async () => {
    const queue = await testQueue();
    await queue.query("create table @schema.seen (report json)");
    const taskDirectory = tempFolder({
      "probe.mjs": `
        export default async (payload, original) => {
          const helpers = { ...original };
          const { job, logger, withPgClient, query, addJob, addJobs } = helpers;
          logger.info("from the job", { error: new RangeError("inner"), f() {} });
          const report = {
            payload,
            job,
            dates: [job.run_at, job.created_at, job.locked_at].every((at) => at instanceof Date),
            queueName: await helpers.getQueueName(),
            noQueueName: await helpers.getQueueName(null),
            answer: (await query("select $1::integer as answer", [42])).rows[0].answer,
            added: (await addJob("other", { n: 1 }, { priority: 3 })).priority,
            addedMany: (await addJobs([{ identifier: "other", payload: [] }])).length,
            aborted: helpers.abortSignal.aborted,
            abortPromise: helpers.abortPromise instanceof Promise,
          };
          await withPgClient(async (client) => {
            await client.query("begin");
            await client.query('insert into ${queue.quoted}.seen values ($1)', [report]);
            await client.query("commit");
          });
        };`,
    });
    const payload = { text: "tabs\t, separators \x1e\x1f, emoji 🐘" };
    const [row] = await queue.add({
      task: "probe",
      payload,
      queue: "q",
      key: "k\x1f",
      flags: ["f"],
    });
    const node = await startNode(queue, { threads, taskDirectory });
    const [{ report }] = await until(async () => {
      const rows = await queue.query("select * from @schema.seen");
      return rows.length > 0 && rows;
    });

    expect(report).toEqual({
      payload,
      job: {
        ...JSON.parse(JSON.stringify(row)),
        task_identifier: "probe",
        attempts: 1,
        is_available: false,
        locked_at: expect.any(String),
        locked_by: expect.stringMatching(/^howdah-/),
      },
      dates: true,
      queueName: "q",
      noQueueName: null,
      answer: 42,
      added: 3,
      addedMany: 1,
      aborted: false,
      abortPromise: true,
    });
    const [log] = node.logged(/from the job/);
    expect(log.scope).toMatchObject({ jobId: row.id, taskIdentifier: "probe" });
    expect(log.meta.error).toMatchObject({ name: "RangeError", message: "inner" });
  });

  test.each([1, 3])("hold at most maxPoolSize (%i) connections in all", async (maxPoolSize) => {
    const queue = await testQueue();
    const taskDirectory = tempFolder({
      "count.cjs": `
        module.exports = (_, { withPgClient, logger }) => withPgClient(async (client) => {
          await client.query("set application_name = '${queue.schema}'");
          const { rows } = await client.query(
            "select count(*)::integer from pg_stat_activity where application_name = '${queue.schema}'");
          logger.info("open", rows[0]);
        });`,
    });
    await queue.add(times(120, () => ({ task: "count" })));
    const node = await startNode(queue, { threads, taskDirectory, concurrency: 12, maxPoolSize });
    await queue.drained();
    const counts = node.logged(/^open/).map((log) => log.meta.count);
    expect(counts).toHaveLength(120);
    expect(Math.max(...counts)).toBe(maxPoolSize);
  });

  test("may hold every connection while other jobs are leased and settled", async () => {
    const queue = await testQueue();
    const lock = await queue.pool.connect();
    await lock.query("select pg_advisory_lock(hashtext($1))", [queue.schema]);
    const taskDirectory = tempFolder({
      "hold.cjs": `module.exports = (_, { query }) =>
        query("select pg_advisory_xact_lock_shared(hashtext('${queue.schema}'))");`,
      "quick.cjs": "module.exports = () => {};",
    });
    await startNode(queue, { threads, taskDirectory, concurrency: 6, maxPoolSize: 3 });
    await queue.add(times(4, () => ({ task: "hold" })));
    const holding = async () =>
      (await queue.connections()).filter(({ query }) => query.includes("pg_advisory_xact")).length;
    await until(async () => (await holding()) === 3);

    await queue.add(times(50, () => ({ task: "quick" })));
    await until(async () => (await queue.jobs()).length === 4);
    expect((await queue.connections()).length).toBeLessThanOrEqual(3 + 5);
    lock.release(true);
    await queue.drained();
  });
});
