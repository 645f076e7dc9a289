import { defineWorkflow, RetryError } from "howdah";
import { expect, test } from "vitest";

import { depthOf } from "../limits/support.ts";
import { openSession } from "../schema/installs.ts";
import { gate, until } from "../support/wait.ts";
import { workflows } from "./support.ts";

const flow = (run, options = {}) => defineWorkflow("flow", { run, ...options });
const again = () => new RetryError("again", { at: 0 });

test("a finished step is not run again, and its value is the same JSON on every pass", async () => {
  const [ran, seen] = [[], []];
  const values = {
    date: new Date(0),
    nothing: undefined,
    nil: null,
    text: "nul \0 \ud800 '",
    list: [NaN],
  };
  const task = flow(async (_, { step, job }) => {
    const pass = {};
    for (const [name, value] of Object.entries(values))
      pass[name] = await step.run(name, () => (ran.push(name), value));
    seen.push(pass);
    await step.run("flaky", () => (job.attempts === 1 ? Promise.reject(again()) : 1));
    return job.attempts;
  });
  const { run } = await workflows([task]);
  expect(await run(task)).toBe(2);
  expect(ran).toEqual(Object.keys(values));
  const stored = { ...values, date: "1970-01-01T00:00:00.000Z", list: [null] };
  expect(seen).toStrictEqual([stored, stored]);
});

test.each([
  [
    async (step) => [await step.run("a", () => 1), await step.run("a", () => 2)],
    /"a" is used twice/,
  ],
  [(step) => step.run("big", () => "x".repeat(2 ** 20)), /"big" is over 1048576 bytes/],
  [(step) => step.run("odd", () => 1n), /"odd" is not JSON/],
  [(step) => step.run("outer", () => step.sleep("inner", 1)), /"inner" is inside the step "outer"/],
  [(step) => step.run("", () => 1), /needs a name/],
  [(step) => step.sleep("nap", "soon"), /"nap".*must be a duration/],
  [(step) => step.map("many", "task", new Array(1_000_001)), /up to 250000 payloads/],
])("a misused step fails the workflow, and says why (%#)", async (use, message) => {
  const task = flow((_, { step }) => use(step), { maxAttempts: 1 });
  await expect((await workflows([task])).run(task)).rejects.toThrow(message);
});

test("waiting holds no slot, attempt or depth, and the handler's catch and finally do not see it", async () => {
  const seen = [];
  const task = flow(
    async (_, { step, job }) => {
      try {
        await step.sleep("nap", 50);
        return [
          await step.waitForSignal("go"),
          await step.waitForSignal("late", { timeout: 50 }),
          job.attempts,
        ];
      } catch (error) {
        seen.push(error);
      } finally {
        seen.push("finally");
      }
    },
    { maxAttempts: 1 },
  );
  const { queue, utils, add, resultOf } = await workflows([task]);
  const id = await add(task);
  await until(async () => (await utils.getJob(id)).waitingFor?.[0] === 'the signal "go"');
  expect(await utils.getJob(id)).toMatchObject({
    state: "waiting",
    attempts: 0,
    steps: [
      { name: "nap", state: "done" },
      { name: "go", kind: "signal", state: "waiting" },
    ],
  });
  expect([await depthOf(queue), await queue.locks(), seen]).toEqual([0, 0, []]);
  await queue.query("select @schema.howdah_signal($1, 'go', '7')", [id]);
  expect([await resultOf(id), seen]).toEqual([[7, null, 1], ["finally"]]);
  expect(await utils.signal(id, "go")).toBe(false);
});

test("signals may come early, are taken once and in order, and go with their transaction", async () => {
  const task = flow(async (_, { step }) => {
    const votes = [];
    for (let n = 0; n < 3; n++)
      votes.push(await step.waitForSignal(`vote ${n}`, { signal: "vote" }));
    return votes;
  });
  const { queue, utils, add, start, inState, resultOf } = await workflows([task], {
    isStopped: true,
  });
  const id = await add(task);
  for (const vote of ["a", "b"]) await utils.signal(id, "vote", vote);
  await start();
  await inState(id, "waiting");
  const { client } = await openSession(queue);
  for (const ending of ["rollback", "commit"]) {
    await client.query("begin");
    await utils.signal(id, "vote", ending, { client });
    await client.query(ending);
  }
  expect(await resultOf(id)).toEqual(["a", "b", "commit"]);
});

test("a signal that comes while the workflow is still leased is not overwritten by its going to sleep", async () => {
  const [began, mayEnd] = [gate(), gate()];
  const task = flow((_, { step }) =>
    Promise.all([step.waitForSignal("go"), step.run("slow", () => (began.open(), mayEnd.opened))]),
  );
  const { queue, utils, add, resultOf } = await workflows([task]);
  const id = await add(task);
  await began.opened;
  await until(() => queue.count("@schema.howdah_steps"));
  await utils.signal(id, "go", 1);
  mayEnd.open(2);
  expect(await resultOf(id)).toEqual([1, 2]);
});

test("a deploy may add, reorder and remove steps", async () => {
  const ran = [];
  const work = (step, name) => step.run(name, () => ran.push(name));
  const before = flow(async (_, { step }) => {
    await work(step, "a");
    await work(step, "b");
    await step.waitForSignal("removed");
  });
  let passes = 0;
  const after = flow(async (_, { step }) => {
    passes += 1;
    for (const name of ["b", "new", "a"]) await work(step, name);
    await step.sleep("nap", 300);
  });
  const { utils, node, add, start, inState, resultOf } = await workflows([before]);
  const id = await add(before);
  await inState(id, "waiting");
  await node.stop();
  await utils.signal(id, "removed");
  await start({ taskList: { flow: after } });
  await resultOf(id);
  expect([ran, passes]).toEqual([["a", "b", "new"], 2]);
});

test("a transaction's writes commit with its record, or not at all", async () => {
  const task = flow(async (_, { step, job }) => {
    await step.transaction("write", async (client) => {
      await client.query(`insert into ${queue.quoted}.writes values ($1)`, [job.attempts]);
      if (job.attempts === 1) throw again();
    });
    if (job.attempts === 2) throw again();
  });
  const { queue, run } = await workflows([task]);
  await queue.query("create table @schema.writes (attempt integer)");
  await run(task);
  expect(await queue.query("select * from @schema.writes")).toEqual([{ attempt: 2 }]);
});

test.each([
  ["its node was given up for dead", "update @schema.howdah_nodes set is_dead = true"],
  [
    "the same node has leased the same attempt again",
    "update @schema._private_jobs set locked_at = locked_at + interval '1 second'",
  ],
])("a pass stores no step once %s", async (_case, sql) => {
  let wentOn = false;
  const interfere = () => queue.query(sql);
  const task = flow(async (_, { step }) => {
    const write = (client) =>
      interfere().then(() => client.query(`create table ${queue.quoted}.never ()`));
    await Promise.any([step.run("a", interfere), step.transaction("b", write)]).finally(
      () => (wentOn = true),
    );
  });
  const { queue, node, add } = await workflows([task]);
  await add(task);
  await until(() => node.logged(/no longer holds the job/)[0]);
  expect([wentOn, await queue.count("@schema.howdah_steps")]).toEqual([false, 0]);
  expect(
    await queue.count(`pg_tables where schemaname = '${queue.schema}' and tablename = 'never'`),
  ).toBe(0);
});

test.each(["replace", "preserve_run_at"])(
  "a keyed add in the mode %s starts afresh",
  async (jobKeyMode) => {
    const task = flow(async ({ n }, { step }) => {
      const kept = await step.run("keep", () => n);
      if (n === 1) await step.waitForSignal("never");
      return kept;
    });
    const { add, inState, resultOf } = await workflows([task], { leaseTimeout: "3s" });
    const id = await add(task, { n: 1 }, { jobKey: "k" });
    await inState(id, "waiting");
    expect(await add(task, { n: 2 }, { jobKey: "k", jobKeyMode })).toBe(id);
    expect(await resultOf(id)).toBe(2);
  },
);

test("a dead letter keeps its steps, a requeue resumes, and then nothing is left", async () => {
  let [runs, isBroken] = [0, true];
  const task = flow(
    async (_, { step }) => {
      await step.run("once", () => ++runs);
      if (isBroken) throw new Error("broken");
    },
    { maxAttempts: 1, deadLetter: true, keepCompleted: false },
  );
  const { queue, utils, add, inState, rowsLeft } = await workflows([task]);
  const id = await add(task);
  await utils.signal(id, "unused");
  expect((await inState(id, "dead")).steps).toMatchObject([{ name: "once", value: 1 }]);
  isBroken = false;
  await utils.deadLetters.requeue(id);
  await queue.drained();
  expect([runs, await rowsLeft()]).toEqual([1, 0]);
});

test("steps go when their history does", async () => {
  const task = flow((_, { step }) => step.run("a", () => 1), { keepCompleted: "1s" });
  const { utils, add, resultOf, rowsLeft } = await workflows([task], { leaseTimeout: "3s" });
  const id = await add(task);
  await resultOf(id);
  await until(async () => (await rowsLeft()) === 0);
  expect(await utils.getJob(id)).toBeNull();
});

test("a workflow that replaces another does not take its signals", async () => {
  const task = flow((_, { step }) => step.waitForSignal("approved"));
  const { utils, add, start, resultOf } = await workflows([task], { isStopped: true });
  const id = await add(task, { n: 1 }, { jobKey: "k" });
  await utils.signal(id, "approved", 1);
  await add(task, { n: 2 }, { jobKey: "k" });
  await utils.signal(id, "approved", 2);
  await start();
  expect(await resultOf(id)).toBe(2);
});
