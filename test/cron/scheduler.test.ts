import * as stock from "graphile-worker-018";
import pg from "pg";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";

import { parseCronItems, parseCrontab } from "../../src/cron/parse.ts";
import { CronScheduler } from "../../src/cron/scheduler.ts";
import { Database } from "../../src/db/database.ts";
import { Schema } from "../../src/db/schema.ts";
import { recordingLogger, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const MINUTE = 60_000;
const NOON = Date.UTC(2030, 0, 1, 12);
const quiet = new stock.Logger(() => () => {});

afterEach(() => vi.restoreAllMocks());

/** Sets the process's clock, which then runs on. */
function setClock(time) {
  const setAt = performance.now();
  vi.spyOn(Date, "now").mockImplementation(() => Math.floor(time + performance.now() - setAt));
}

function makeScheduler(queue, items, { useNodeTime = true } = {}) {
  const { logger, ...log } = recordingLogger();
  const pool = new pg.Pool({ connectionString: queue.connectionString, max: 1 });
  const link = { isDown: false, uses: 0 };
  const source = {
    connect() {
      link.uses += 1;
      return link.isDown ? Promise.reject(new Error("the database is away")) : pool.connect();
    },
  };
  const db = new Database(source, { schema: new Schema(queue.schema), logger, deadlineMs: 5_000 });
  const events = [];
  const scheduler = new CronScheduler(
    { db, logger, useNodeTime, emit: (event) => events.push(event) },
    typeof items === "string" ? parseCrontab(items) : items,
  );
  onTestFinished(() => scheduler.stop().then(() => pool.end()));
  const emitted = (type) => events.filter((event) => event.type === type);
  return Object.assign(scheduler, log, { link, events, emitted });
}

async function startScheduler(queue, items, options?) {
  const scheduler = makeScheduler(queue, items, options);
  await scheduler.start();
  return scheduler;
}

const know = (queue, identifier, since, last = null) =>
  queue.query("insert into @schema._private_known_crontabs values ($1, $2, $3)", [
    identifier,
    new Date(since),
    last && new Date(last),
  ]);
const ticksOf = async (queue, task) =>
  (
    await queue.query("select run_at from @schema.jobs where task_identifier = $1 order by id", [
      task,
    ])
  ).map((job) => job.run_at.getTime());
const series = (first, count, step) => times(count, (index) => first + index * step);
const thisMinute = () => Math.floor(Date.now() / MINUTE) * MINUTE;

test("three of our nodes and a stock one add each tick of a backlog exactly once", async () => {
  const queue = await testQueue();
  const crontab = "* * * * * b ?fill=1d&queue=q\n* * * * * a ?fill=1d&queue=q";
  const first = thisMinute() - 450 * MINUTE;
  for (const name of ["a", "b"]) await know(queue, name, first - 1);
  const taskList = { other() {} };

  // Ours join once the stock node is under way, as they would otherwise leave it nothing.
  const starting = stock.run({
    ...queue.options,
    crontab,
    taskList,
    logger: quiet,
    noHandleSignals: true,
  });
  onTestFinished(async () => (await starting).stop());
  await until(async () => (await ticksOf(queue, "a")).length > 0);
  const nodes = await Promise.all(times(3, () => startNode(queue, { crontab, taskList })));

  for (const name of ["a", "b"]) {
    await until(async () => (await ticksOf(queue, name)).includes(first + 450 * MINUTE));
    const ticks = await ticksOf(queue, name);
    expect(ticks).toEqual(series(first, ticks.length, MINUTE));
  }
  expect(nodes.flatMap((node) => node.logged(/^Cannot/))).toEqual([]);
});

test("backfilled jobs are the same as a stock node's", async () => {
  const crontab = [
    "* * * * * a ?fill=1h&max=3&queue=q&priority=-2 {n: 1, _cron: 2}",
    "* * * * * b ?fill=1h&jobKey=k",
    "* * * * * c ?fill=1h&jobKey=l&jobKeyMode=preserve_run_at",
  ].join("\n");
  // Hours that are past, so that no tick falls during the test.
  const hour = new Date(Date.now() - 120 * MINUTE).getUTCHours();
  const past = crontab.replaceAll("* * * * *", `*/20 ${hour} * * *`).replaceAll("1h", "5h");
  const [ours, theirs] = [await testQueue(), await testQueue()];
  for (const queue of [ours, theirs]) for (const name of "abc") await know(queue, name, 0);
  await startScheduler(ours, stock.parseCrontab(past), { useNodeTime: false });
  const runner = await stock.run({
    ...theirs.options,
    crontab: past,
    taskList: { other() {} },
    logger: quiet,
    noHandleSignals: true,
  });
  onTestFinished(() => runner.stop());
  const rows = (queue) =>
    queue.query(`select task_identifier, queue_name, view.run_at, view.max_attempts, view.priority, view.key, view.revision, payload
      from @schema.jobs as view join @schema._private_jobs using (id) order by 1, 3`);
  expect(await rows(ours)).toHaveLength(5);
  await expect.poll(() => rows(theirs), { timeout: 10_000 }).toEqual(await rows(ours));
});

test("backfill stops at fill, at known_since and at the last tick, and spares new items", async () => {
  const queue = await testQueue();
  await know(queue, "fill", 0);
  await know(queue, "none", 0);
  await know(queue, "since", NOON - 2.5 * MINUTE);
  await know(queue, "last", 0, NOON - 2 * MINUTE);
  setClock(NOON + 10_000);
  const entries = ["fill ?fill=5m", "none", "since ?fill=1h", "last ?fill=1h", "new ?fill=1h"];
  const node = await startScheduler(queue, entries.map((entry) => `* * * * * ${entry}`).join("\n"));
  for (const [name, count] of Object.entries({ fill: 5, none: 0, since: 3, last: 2, new: 0 })) {
    expect(await ticksOf(queue, name)).toEqual(series(NOON, count, -MINUTE).reverse());
  }
  expect(node.events.map(({ type }) => type)).toEqual([
    "starting",
    ...times(5, () => "backfill"),
    "started",
  ]);
});

test("ticks follow the database's clock, and only the node that adds one reports it", async () => {
  const queue = await testQueue();
  setClock(NOON);
  const nodes = await Promise.all(
    times(3, () => startScheduler(queue, "* * * * * * t", { useNodeTime: false })),
  );
  await until(async () => (await ticksOf(queue, "t")).length >= 2);
  await Promise.all(nodes.map((node) => node.stop()));
  const jobs = await queue.jobs();
  for (const { run_at, created_at, payload } of jobs) {
    expect(created_at - run_at).toSatisfy((lateMs) => lateMs >= 0 && lateMs < 5_000);
    expect(payload._cron.ts).toBe(run_at.toISOString());
  }
  expect(jobs.at(-1).payload._cron.backfilled).toBe(false);
  const reported = nodes
    .flatMap((node) => node.emitted("scheduled"))
    .flatMap((event) => event.jobsAndIdentifiers);
  expect(reported).toHaveLength(jobs.filter((job) => !job.payload._cron.backfilled).length);
});

test("after an outage each tick is added once: within fill, or five minutes without", async () => {
  const queue = await testQueue();
  setClock(NOON + 1_000);
  const node = await startScheduler(
    queue,
    "* * * * * a ?fill=1h\n* * * * * b\n* * * * * * pulse ?jobKey=k",
  );
  node.link.isDown = true;
  await until(() => node.logged(/Cannot schedule cron jobs/).length > 0);
  setClock(NOON + 10.2 * MINUTE);
  node.link.isDown = false;
  await until(async () => (await ticksOf(queue, "b")).length > 0);
  expect(await ticksOf(queue, "a")).toEqual(series(NOON + MINUTE, 10, MINUTE));
  expect(await ticksOf(queue, "b")).toEqual(series(NOON + 6 * MINUTE, 5, MINUTE));
  expect(node.logged(/Skipped .* "b"/)).toHaveLength(1);
});

test("a start during an outage resolves, and backfills later", async () => {
  const queue = await testQueue();
  await know(queue, "t", 0);
  setClock(NOON + 1_000);
  const node = makeScheduler(queue, "* * * * * t ?fill=3m");
  node.link.isDown = true;
  await node.start();
  node.link.isDown = false;
  await until(async () => (await ticksOf(queue, "t")).length === 3);
});

test("jumps of 90 minutes bring bounded catch-up, no repeated tick and no spin", async () => {
  const queue = await testQueue();
  setClock(NOON - 30_000);
  const node = await startScheduler(queue, "* * * * * a ?fill=30m\n* * * * * * pulse ?jobKey=k");
  setClock(NOON + 90.5 * MINUTE);
  await until(async () => (await ticksOf(queue, "a")).length > 0);
  expect(await ticksOf(queue, "a")).toEqual(series(NOON + 61 * MINUTE, 30, MINUTE));
  expect(node.emitted("overdueTimer")).toHaveLength(1);

  const other = await testQueue();
  setClock(NOON - 300);
  const second = await startScheduler(other, "* * * * * * t");
  await until(() => second.emitted("scheduled").length > 0);
  const [before, uses] = [await ticksOf(other, "t"), second.link.uses];
  setClock(NOON - 90 * MINUTE);
  await until(() => second.logged(/clock went back by 90/).length > 0);
  setClock(NOON - 500);
  second.setItems(parseCrontab("* * * * * * t")); // It may be asleep for up to a minute.
  await until(async () => (await ticksOf(other, "t")).length > before.length);
  const ticks = await ticksOf(other, "t");
  expect(ticks).toEqual(series(before[0], ticks.length, 1_000));
  expect(second.link.uses - uses).toBeLessThan(5);
  expect(second.emitted("prematureTimer").length).toBeLessThan(5);
});

test("a bad or locked item does not hold up the others", async () => {
  const queue = await testQueue();
  const options = { backfillPeriod: 2 * MINUTE };
  const match = "* * * * *";
  const items = [
    ...stock.parseCronItems([{ task: "refused", match, options: { ...options, priority: 1e6 } }]),
    ...parseCronItems([
      { task: "throws", options, match: () => JSON.parse("{") },
      { task: "bigint", match, options, payload: { n: 1n } },
      { task: "locked", match, options },
      { task: "never", match: "0 0 31 2 *" },
      { task: "good", options, match: ({ min }) => min === 0 },
    ]),
  ];
  for (const { identifier } of items) await know(queue, identifier, 0);
  const holder = await queue.pool.connect();
  onTestFinished(() => holder.release(true));
  await holder.query(
    `begin; select from ${queue.quoted}._private_known_crontabs where identifier = 'locked' for update`,
  );
  setClock(NOON + 1_000);
  const node = await startScheduler(queue, items);
  expect(await ticksOf(queue, "good")).toEqual([NOON]);
  for (const name of ["refused", "throws", "bigint"]) {
    expect(node.logged(new RegExp(`^Cannot .*"${name}"`))).toHaveLength(1);
  }
  expect(node.logged(/"never" never fires/)).toHaveLength(1);
  await holder.query("rollback");
  await until(async () => (await ticksOf(queue, "locked")).length === 2);
});

test("items can be replaced, a deleted row comes back, and no items cost nothing", async () => {
  const queue = await testQueue();
  const node = await startScheduler(queue, []);
  expect(node.link.uses).toBe(0);
  node.setItems(parseCrontab("* * * * * * t {n: 1}"));
  await until(async () => (await queue.jobs()).length > 0);
  await queue.query("delete from @schema._private_known_crontabs");
  node.setItems(parseCrontab("* * * * * * t {n: 2}"));
  await until(async () => (await queue.jobs()).at(-1).payload.n === 2);
  const ticks = await ticksOf(queue, "t");
  expect(ticks).toEqual(series(ticks[0], ticks.length, 1_000));
});
