import { runOnce as runStockOnce, Logger } from "graphile-worker-018";
import { ChildFailedError, defineTask, defineWorkflow } from "howdah";
import { expect, test } from "vitest";

import { times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";
import { workflows } from "./support.ts";

const flow = (run, options = {}) => defineWorkflow("flow", { run, ...options });
const child = (run, options = {}) =>
  defineTask("child", { run, maxAttempts: 1, keepCompleted: false, ...options });
const childrenOf = (queue, count) =>
  until(async () => {
    const rows = await queue.query(
      "select child_id::text as id from @schema.howdah_children order by place",
    );
    return rows.length === count && rows.map(({ id }) => id);
  });

test("results reach the parent in order without a history, also from a child workflow", async () => {
  const double = child(({ n }) => (n ? 2 * n : undefined));
  const middle = defineWorkflow("middle", {
    run: ({ n }, { step }) => step.call("inner", "child", { n }),
  });
  let results;
  const task = flow(async (_, { step }) => {
    results = await Promise.all([
      step.call("one", middle, { n: 5 }),
      step.map(
        "many",
        double,
        times(4, (n) => ({ n })),
      ),
      step.map("none", double, []),
    ]);
  });
  const { queue, add, rowsLeft } = await workflows([task, middle, double], {
    keepCompleted: undefined,
  });
  await add(task);
  await queue.drained();
  expect([results, await rowsLeft()]).toStrictEqual([[10, [undefined, 2, 4, 6], []], 0]);
});

test("thousands of children on several nodes wake their parent once", async () => {
  let passes = 0;
  const echo = child((n) => n, { maxAttempts: 3 });
  const task = flow(async (_, { step }) => {
    passes += 1;
    return (
      await step.map(
        "all",
        echo,
        times(3_000, (n) => n),
      )
    ).every((n, place) => n === place);
  });
  const { run, start } = await workflows([task, echo]);
  await start();
  expect([await run(task), passes]).toEqual([true, 2]);
});

test("the last two children, ending at once on two nodes, never leave their parent asleep", async () => {
  const meetings = new Map();
  const meet = child(({ round }) => {
    if (meetings.has(round)) return meetings.get(round).open();
    return meetings.set(round, gate()).get(round).opened;
  });
  const task = flow(async (_, { step }) => {
    for (let round = 0; round < 25; round++)
      await step.map(`round ${round}`, meet, [{ round }, { round }]);
    return "through";
  });
  const { run, start } = await workflows([task, meet], { concurrency: 1 });
  await start();
  expect(await run(task)).toBe("through");
});

test.each([[{}], [{ deadLetter: true }], [{ discardFailed: true }]])(
  "a child's failure under %j can be caught, and cancels its siblings",
  async (options) => {
    const part = child(
      ({ n }, { abortPromise }) => (n === 1 ? Promise.reject(new Error("no good")) : abortPromise),
      options,
    );
    const task = flow((_, { step }) =>
      step
        .map(
          "all",
          part,
          times(20, (n) => ({ n })),
        )
        .catch((error) => [error instanceof ChildFailedError, error.message]),
    );
    const { queue, run } = await workflows([task, part], { concurrency: 3 });
    expect(await run(task, {}, { priority: -1 })).toEqual([
      true,
      expect.stringMatching(/"all", failed: no good/),
    ]);
    await until(
      async () => (await queue.count("@schema.howdah_history where outcome = 'cancelled'")) === 19,
    );
  },
);

test("with settle, every child runs; a result past the limit is an error", async () => {
  const part = child(({ n }) =>
    [() => 0, () => Promise.reject(new Error("no")), () => "x".repeat(2 ** 20)][n](),
  );
  const task = flow(async (_, { step }) => {
    const outcomes = await step.map(
      "all",
      part,
      times(3, (n) => ({ n })),
      { settle: true },
    );
    return outcomes.map(({ status, value, reason }) => [status, reason?.message ?? value]);
  });
  expect(await (await workflows([task, part])).run(task)).toEqual([
    ["fulfilled", 0],
    ["rejected", expect.stringMatching(/failed: no$/)],
    ["rejected", expect.stringMatching(/over 1048576 bytes/)],
  ]);
});

test("a failure that is not caught ends the workflow, and a requeue adds only the children that are missing", async () => {
  const ran = [];
  const part = child(({ n }) => (ran.push(n) === 2 ? Promise.reject(new Error("once")) : n));
  const task = flow((_, { step }) => step.map("all", part, [{ n: 0 }, { n: 1 }]), {
    deadLetter: true,
  });
  const { utils, add, inState, resultOf } = await workflows([task, part], { concurrency: 1 });
  const id = await add(task);
  expect((await inState(id, "dead")).steps).toMatchObject([{ state: "failed", childCount: 2 }]);
  await utils.deadLetters.requeue(id);
  expect([await resultOf(id), ran]).toEqual([
    [0, 1],
    [0, 1, 1],
  ]);
});

test.each([
  ["removed", "lost", ({ queue }) => queue.query("select @schema.remove_job('k')")],
  ["replaced", "lost", ({ utils }) => utils.addJob("elsewhere", { other: 1 }, { jobKey: "k" })],
  ["completed by hand", "lost", ({ utils }, id) => utils.completeJobs([id])],
  ["failed by hand", "failed", ({ utils }, id) => utils.permanentlyFailJobs([id])],
  ["cancelled", "cancelled", ({ utils }, id) => utils.cancelJob(id)],
  [
    "run by graphile-worker",
    "lost",
    ({ queue }) =>
      runStockOnce({
        ...queue.options,
        logger: new Logger(() => () => {}),
        taskList: { elsewhere() {} },
      }),
  ],
])("a child that is %s is reported as %s", async (_how, outcome, interfere) => {
  const task = flow((_, { step }) =>
    step.call("it", "elsewhere", {}, { jobKey: "k" }).catch((error) => error.outcome),
  );
  const cluster = await workflows([task], { leaseTimeout: "3s" });
  const id = await cluster.add(task);
  const [childId] = await childrenOf(cluster.queue, 1);
  await interfere(cluster, childId);
  expect(await cluster.resultOf(id)).toBe(outcome);
});

test("a child that another's key has overwritten does not pass for a success", async () => {
  const keyed = child(({ n }) => n, { jobKeyPath: "key" });
  const task = flow(async (_, { step }) => {
    const outcomes = await step.map(
      "all",
      keyed,
      [
        { key: "k", n: 1 },
        { key: "k", n: 2 },
      ],
      { settle: true },
    );
    return outcomes.map(({ value, reason }) => reason?.outcome ?? value);
  });
  expect(await (await workflows([task, keyed])).run(task)).toEqual(["lost", 2]);
});

test("a workflow's own job fails on graphile-worker, and goes on when Howdah has it", async () => {
  const task = flow((_, { step }) => step.run("a", () => 1));
  const { queue, utils, add, start, resultOf } = await workflows([task], { isStopped: true });
  const id = await add(task);
  await runStockOnce({
    ...queue.options,
    logger: new Logger(() => () => {}),
    taskList: { flow: task },
  });
  await until(async () => /needs a Howdah node/.test((await utils.getJob(id)).lastError));
  await utils.rescheduleJobs([id], { runAt: new Date() });
  await start();
  expect(await resultOf(id)).toBe(1);
});

test.each([
  ["cancelling", ({ utils }, id) => utils.cancelJob(id)],
  ["removing", ({ queue }) => queue.query("select @schema.remove_job('top')")],
])("%s a workflow cancels its descendants, running or not", async (_how, end) => {
  const started = gate();
  const leaf = child((_, { abortPromise }) => (started.open(), abortPromise), { concurrency: 1 });
  const middle = defineWorkflow("middle", {
    run: (_, { step }) => step.map("leaves", leaf, [{}, {}]),
  });
  const task = flow((_, { step }) => step.call("middle", middle, {}));
  const cluster = await workflows([task, middle, leaf], { leaseTimeout: "3s" });
  const id = await cluster.add(task, {}, { jobKey: "top" });
  await Promise.all([started.opened, cluster.inState(id, "waiting")]);
  await end(cluster, id);
  await cluster.queue.drained();
  expect(
    await cluster.queue.count(
      "@schema.howdah_history where outcome = 'cancelled' and task_identifier <> 'flow'",
    ),
  ).toBe(3);
});

test("a child that an application has locked holds up nothing, and is cancelled afterwards", async () => {
  const task = flow((_, { step }) =>
    step.map(
      "all",
      "elsewhere",
      times(2_500, () => ({})),
    ),
  );
  const { queue, utils, add, inState } = await workflows([task], { leaseTimeout: "3s" });
  const id = await add(task);
  const [first] = await childrenOf(queue, 2_500);
  await inState(id, "waiting");
  await utils.withPgClient(async (client) => {
    await client.query("begin");
    await utils.signal(first, "holds its row", {}, { client });
    await utils.cancelJob(id);
    await until(async () => (await queue.count("@schema.jobs")) === 1);
    await client.query("commit");
  });
  await inState(first, "cancelled");
});

test("a child that two workflows share outlives the cancel of one", async () => {
  const shared = child(() => 7, { unique: true });
  const task = flow((_, { step }) => step.call("it", shared, {}));
  const { queue, utils, add, inState, start, resultOf } = await workflows([task]);
  const ids = [await add(task), await add(task)];
  await childrenOf(queue, 2);
  await inState(ids[0], "waiting");
  await utils.cancelJob(ids[0]);
  await start({ taskList: { child: shared } });
  expect(await resultOf(ids[1])).toBe(7);
});

test("a workflow that is replaced while it runs gives up its children", async () => {
  const [started, replaced] = [gate(), gate()];
  const task = flow(async ({ isFirst }, { step }) => {
    if (!isFirst) return;
    await step.run("wait", () => (started.open(), replaced.opened));
    await step.call("it", "elsewhere", {});
  });
  const { queue, add, inState } = await workflows([task]);
  await add(task, { isFirst: true }, { jobKey: "k" });
  await started.opened;
  await add(task, {}, { jobKey: "k" });
  replaced.open();
  const [childId] = await childrenOf(queue, 1);
  expect(await inState(childId, "cancelled")).toMatchObject({ id: childId });
});

test("a loop of calls gets each result on every pass", async () => {
  const double = child(({ n }) => 2 * n);
  const task = flow(async (_, { step }) => {
    let n = 1;
    for (let turn = 0; turn < 12; turn++) n = await step.call(`double ${turn}`, double, { n });
    return n;
  });
  expect(await (await workflows([task, double])).run(task)).toBe(4096);
});
