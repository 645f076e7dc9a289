import { makeWorkerUtils, runOnce } from "howdah";
import { describe, expect, test } from "vitest";

import { failedJobs } from "../scheduling/support.ts";
import { definedTasks, utilsFor } from "../support/application.ts";
import { tempFolder } from "../support/files.ts";
import { MODES, recordingLogger, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

describe.each(MODES)("$mode", ({ threads }) => {
  test("a timeout fires that job's own signal, and costs it an attempt", async () => {
    const queue = await testQueue();
    await queue.add({ name: "slow", waitFor: "never", heedsAbort: true });
    await startNode(queue, { threads, concurrency: 4, jobTimeout: "1500ms" });
    const { at } = await queue.seen("start", "slow");
    await until(() => Number(process.hrtime.bigint()) / 1e6 > at + 1000);
    await queue.add({ name: "neighbour", waitFor: "go" });

    expect(await failedJobs(queue, 1)).toMatchObject([
      { attempts: 1, last_error: "The job timed out after 1500 ms" },
    ]);
    queue.open("go");
    await queue.seen("end", "neighbour");
    expect(queue.journal("abort")).toMatchObject([{ name: "slow", reason: "TimeoutError" }]);
  });

  test("slots that hold jobs which never end come back", async () => {
    const queue = await testQueue();
    const faults = threads === 0 ? ["hang", "hang"] : ["hang", "spin"];
    await queue.add(
      faults.map((fault) => ({ fault, maxAttempts: 1 })),
      { name: "next", priority: 1 },
    );
    await startNode(queue, { threads, concurrency: 2, jobTimeout: "300ms" });
    await queue.seen("end", "next");
    const timedOut = { last_error: "The job timed out after 300 ms", locked_by: null };
    // If the two share a thread, the one that hangs is ended with the one that spins.
    const ended = {
      last_error: expect.stringMatching(/timed out|thread was ended/),
      locked_by: null,
    };
    expect(await failedJobs(queue, 2)).toMatchObject([threads === 0 ? timedOut : ended, timedOut]);
  });

  test("whatever is thrown or returned is recorded, and harms no other job", async () => {
    const queue = await testQueue();
    const cases = {
      "throw new Error('a\\0b')": "a\uFFFDb",
      "throw new Error('\\ud800 \\' \"; --')": "\uFFFD ' \"; --",
      "throw new Error('x'.repeat(5e6))": `${"x".repeat(10_000)}…`,
      "throw new TypeError()": "TypeError",
      "throw undefined": "undefined",
      "throw ''": "(an error without a message)",
      "throw Symbol('s')": "Symbol(s)",
      "throw 10n": "10",
      "throw { code: 7 }": '{"code":7}',
      "throw Object.create(null)": "{}",
      "throw { toJSON() {} }": "(a thrown value that cannot be read)",
      "const e = new Error('round'); e.self = e; e.f = () => {}; throw e": "round",
      "throw { get message() { throw 1 } }": "(a thrown value that cannot be read)",
      "const p = Proxy.revocable({}, {}); p.revoke(); throw p.proxy":
        "(a thrown value that cannot be read)",
      "return { get then() { throw new Error('thenable') } }": "thenable",
      "const o = { f() {} }; o.o = o; return o": undefined,
      "return [Promise.reject(new Error('in a list'))]": undefined,
    };
    const taskDirectory = tempFolder({ "run.cjs": "module.exports = (code) => Function(code)()" });
    await queue.add(Object.keys(cases).map((payload) => ({ task: "run", payload })));
    const { logger, logged } = recordingLogger();
    await runOnce({ ...queue.options, logger, threads, taskDirectory, concurrency: 3 });

    const recorded = (await queue.jobs()).map((job) => [job.payload, job.last_error]);
    expect(recorded).toEqual(Object.entries(cases).filter(([, error]) => error));
    expect(await queue.locks()).toBe(0);
    expect(logged(/A thread|listener/)).toEqual([]);
  });

  test("whatever a payload holds arrives whole", async () => {
    const queue = await testQueue();
    const payloads = [
      '"\\u0000\\u001e\\u001f\\ud800"',
      '{ "__proto__" :\n\t{"polluted": true} }',
      "null",
      "[".repeat(5000) + "]".repeat(5000),
    ];
    await queue.query("select @schema.add_job('echo', p::json) from unnest($1::text[]) p", [
      payloads,
    ]);
    const taskDirectory = tempFolder({
      "echo.cjs": `module.exports = (payload, { logger }) => {
        let depth = 0;
        while (Array.isArray(payload)) [payload, depth] = [payload[0], depth + 1];
        logger.info("got " + (depth || JSON.stringify(payload)) + " " + {}.polluted);
      }`,
    });
    const { logger, logged } = recordingLogger();
    await runOnce({ ...queue.options, logger, threads, taskDirectory });
    expect(logged(/^got/).map((log) => log.message)).toEqual([
      'got "\\u0000\\u001e\\u001f\\ud800" undefined',
      'got {"__proto__":{"polluted":true}} undefined',
      "got null undefined",
      "got 5000 undefined",
    ]);
  });
});

describe("a job that takes its thread down", () => {
  const faults = [
    ["exit", /thread called process\.exit\(3\)/],
    ["uncaught", /thread met an uncaught error: Cannot read properties of undefined/],
    ["hoard", /thread ran out of memory/],
    ["spin", /timed out after 300 ms/],
    ["hang", /timed out after 300 ms/],
  ];
  // The node must also know whose code runs after an await.
  const cases = faults.flatMap((fault) => [
    [...fault, undefined],
    [...fault, 0],
  ]);

  test.each(cases)(
    "by %s is charged, and no other (%s, sleep %s)",
    async (fault, error, sleepMs) => {
      const queue = await testQueue();
      const taskDirectory = definedTasks({
        act: {},
        guilty: { timeout: ["spin", "hang"].includes(fault) ? 300 : undefined },
      });
      await startNode(queue, { threads: 1, concurrency: 4, threadMemory: "64MB", taskDirectory });
      await queue.add(times(2, (n) => ({ name: `bystander ${n}`, waitFor: "go", maxAttempts: 2 })));
      await queue.seen("start", undefined, 2);
      await queue.add({ task: "guilty", name: "guilty", fault, sleepMs, maxAttempts: 2 });

      const [failed] = await failedJobs(queue, 1);
      expect(failed).toMatchObject({ payload: { name: "guilty" }, attempts: 1 });
      expect(failed.last_error).toMatch(error);
      await queue.query("delete from @schema._private_jobs where id = $1", [failed.id]);
      queue.open("go");
      await queue.add({ name: "afterwards" });
      await queue.drained();
      expect(
        queue
          .journal("end")
          .map(({ name, attempts }) => [name, attempts])
          .sort(),
      ).toEqual([
        ["afterwards", 1],
        ["bystander 0", 1],
        ["bystander 1", 1],
      ]);
      const hasThreadAnswered = ["uncaught", "hang"].includes(fault);
      expect(queue.journal("start", "bystander 0").length === 1).toBe(hasThreadAnswered);
    },
  );

  test("after it has ended costs the next job nothing", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads: 1, concurrency: 2 });
    await queue.add({ name: "bystander", waitFor: "go" });
    await queue.seen("start");
    for (const round of [2, 3]) {
      await queue.add({ fault: "leaveExit" });
      await queue.seen("start", "bystander", round);
    }
    queue.open("go");
    await queue.drained();
    expect(queue.journal("end", "bystander")).toMatchObject([{ attempts: 1 }]);
  });

  test("through code that belongs to no job is forgiven once", async () => {
    const queue = await testQueue();
    const taskDirectory = tempFolder({
      "work.cjs": `let isArmed = false;
        setInterval(() => isArmed && process.exit(3), 5);
        module.exports = () => new Promise(() => (isArmed = true));`,
    });
    const node = await startNode(queue, { threads: 1, taskDirectory });
    await queue.add({ task: "work" });
    expect(await failedJobs(queue, 1)).toMatchObject([{ attempts: 1 }]);
    expect(node.logged(/A thread called process.exit/)).toHaveLength(2);
  });

  test("by leaving a loop behind has the thread replaced", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads: 1, leaseTimeout: "1s", pollInterval: 100 });
    await queue.add({ fault: "leaveLoop" });
    await queue.drained();
    await queue.add({ name: "next" });
    expect(await queue.seen("end", "next")).toMatchObject({ attempts: 1 });
  });

  test("by spinning after an await is cancelled beside a job that has no timeout", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads: 1, concurrency: 4 });
    await queue.add({ name: "bystander", waitFor: "go" });
    await queue.seen("start");
    const [{ id }] = await queue.add({ name: "guilty", fault: "spin", sleepMs: 0 });
    await queue.seen("start", "guilty");
    await (await utilsFor(queue)).cancelJob(id);
    await queue.seen("start", "bystander", 2);
    queue.open("go");
    await queue.drained();
    expect(queue.journal("end")).toMatchObject([{ name: "bystander", attempts: 1 }]);
  });

  test("does not make a job with maxAttempts 1 start twice", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads: 1, concurrency: 2 });
    await queue.add({ name: "once", waitFor: "never", maxAttempts: 1 });
    await queue.seen("start");
    await queue.add({ fault: "exit", maxAttempts: 1 });
    const [bystander] = await failedJobs(queue, 2);
    expect(bystander.last_error).toMatch(/perhaps because of another job.*not started again/);
    expect(queue.journal("start", "once")).toHaveLength(1);
  });

  test("in the middle of a chunk repeats none that had finished", async () => {
    const queue = await testQueue();
    await startNode(queue, { threads: 1 });
    await queue.add(times(500, () => ({})));
    await queue.drained();
    const quick = times(50, () => ({ queue: "q" }));
    await queue.add(quick, { fault: "exit", queue: "q", maxAttempts: 2 }, quick);
    await until(async () => (await queue.jobs()).length === 1);
    const ids = queue.journal("end").map((entry) => Number(entry.id));
    expect(ids.slice(500)).toEqual(times(101, (n) => n + 501).filter((id) => id !== 551));
  });
});

test("a payload over the limit is refused when added, and fails alone if SQL added it", async () => {
  const queue = await testQueue();
  const limit = 64 * 1024 * 1024;
  const utils = await makeWorkerUtils(queue.options);
  await expect(utils.addJob("act", "x".repeat(limit))).rejects.toThrow(`over ${limit} bytes`);
  await utils.release();

  await queue.query("select id from @schema.add_job('act', to_json(repeat('x', $1)))", [limit]);
  await queue.add({ name: "next" });
  await startNode(queue);
  await queue.seen("end", "next");
  await until(() =>
    queue.count(`@schema._private_jobs where last_error like '%limit of ${limit}%'`),
  );
});

test("large payloads are held only a few at a time, however many slots are free", async () => {
  const queue = await testQueue();
  await queue.query(`select count(*) from generate_series(1, 30) as n,
                     @schema.add_job('work', to_json(repeat('x', 4000000 + n)))`);
  const held = gate();
  let running = 0;
  let peak = 0;
  const work = async () => {
    peak = Math.max(peak, ++running);
    await held.opened;
    running--;
  };
  await startNode(queue, { concurrency: 30, taskList: { work } });
  // 64 MiB, and the one that crosses that line.
  await until(() => running === 17);
  held.open();
  await queue.drained();
  expect(peak).toBe(17);
});
