// Idle nodes leave a trickle of jobs to one of them, and no job depends on that one. They poll too rarely
// for polling to hide a fault.
import { EventEmitter } from "node:events";

import { expect, test } from "vitest";

import { openSession } from "../schema/installs.ts";
import { definedTasks } from "../support/application.ts";
import { spawnNode, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const SLOTS = 4;
// A lost node is not given up for dead within a test.
const FLAGS = `-j ${SLOTS} --threads 0 --poll-interval 1m --lease-timeout 2m`.split(" ");

async function runOne(queue, job = {}) {
  const [{ id }] = await queue.add(job);
  await until(async () => (await queue.count(`@schema._private_jobs where id = ${id}`)) === 0);
  return queue.journal("start").find((entry) => entry.id === id);
}

/** Adds jobs one by one until a node has acknowledged some, and has run the last few itself. */
async function settleOnOne(queue) {
  const session = await openSession(queue);
  let acks = 0;
  session.client.on("notification", () => (acks += 1));
  await session.query('listen "howdah:ack"');
  const runners: string[] = [];
  let last;
  await until(async () => {
    last = await runOne(queue);
    runners.push(last.node);
    return acks >= 2 && runners.length >= 5 && new Set(runners.slice(-5)).size === 1;
  });
  return last;
}

async function threeProcesses(flags = []) {
  const queue = await testQueue();
  const nodes = [];
  for (let count = 0; count < 3; count++) nodes.push(await spawnNode(queue, [...FLAGS, ...flags]));
  const { pid } = await settleOnOne(queue);
  return { queue, onDuty: nodes.find((node) => node.pid === pid) };
}

test("a trickle costs about one lease a job, however many nodes are idle", async () => {
  const queue = await testQueue();
  const events = new EventEmitter();
  let leases = 0;
  events.on("worker:getJob:start", () => (leases += 1));
  for (let count = 0; count < 6; count++) await startNode(queue, { concurrency: SLOTS, events });

  await until(async () => {
    leases = 0;
    for (let count = 0; count < 20; count++) await runOne(queue);
    expect(leases).toBeGreaterThanOrEqual(20);
    return leases <= 30;
  });
});

test.each(["SIGKILL", "SIGSTOP", "SIGTERM"])("others take over after a %s", async (signal) => {
  const { queue, onDuty } = await threeProcesses();
  onDuty.signal(signal);
  if (signal !== "SIGSTOP") await onDuty.exited;
  expect((await runOne(queue)).pid).not.toBe(onDuty.pid);
  expect((await settleOnOne(queue)).pid).not.toBe(onDuty.pid);
});

test("a poll finds a job that is due later, though the node that answered for it has died", async () => {
  const { queue, onDuty } = await threeProcesses(["--poll-interval", "2s"]);
  await queue.add({ name: "later", runAt: new Date(Date.now() + 1_500) });
  // Long enough for the notification to be acknowledged.
  await runOne(queue, { sleepMs: 300 });
  onDuty.signal("SIGKILL");
  expect((await queue.seen("end", "later")).pid).not.toBe(onDuty.pid);
});

test.each([
  ["one by one", (jobs) => jobs.map((job) => [job])],
  ["in one statement", (jobs) => [jobs]],
])("slow jobs that are added %s reach every slot of every node", async (_way, split) => {
  const { queue } = await threeProcesses();
  const jobs = times(3 * SLOTS, () => ({ name: "slow", waitFor: "never" }));
  for (const part of split(jobs)) await queue.add(part);
  await queue.seen("start", "slow", jobs.length);
  expect(new Set(queue.journal("start", "slow").map(({ pid }) => pid)).size).toBe(3);
});

test.each([
  ["other tasks", { taskDirectory: { act: {} } }, { task: "other" }],
  ["a forbidden flag", { forbiddenFlags: ["gpu"] }, { flags: ["gpu"] }],
])("nodes with %s do not answer for a node without", async (_what, narrow, job) => {
  const queue = await testQueue();
  const both = { concurrency: SLOTS, taskDirectory: definedTasks({ act: {}, other: {} }) };
  const taskDirectory = narrow.taskDirectory
    ? definedTasks(narrow.taskDirectory)
    : both.taskDirectory;
  await Promise.all(times(2, () => startNode(queue, { ...both, ...narrow, taskDirectory })));
  await settleOnOne(queue);
  await startNode(queue, both);
  for (let round = 0; round < 5; round++) {
    await runOne(queue, { sleepMs: 60 });
    expect(await runOne(queue, job)).toBeDefined();
  }
});

test("nonsense on the channel of acknowledgements harms nothing", async () => {
  const queue = await testQueue();
  const node = await startNode(queue, { concurrency: SLOTS });
  for (const payload of ["", "null", "7", '"x"', "[]", '{"group":{},"through":3}']) {
    await queue.query("select pg_notify('howdah:ack', $1)", [payload]);
  }
  await runOne(queue);
  expect(node.logs.filter(({ level }) => level === "error")).toEqual([]);
});
