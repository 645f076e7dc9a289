// A node's connections stay within their number, counted on the server.
import { expect, onTestFinished, test } from "vitest";

import { timePasses } from "../scheduling/support.ts";
import { ownServer, proxied } from "../support/network.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { holding, loginTo, ownedQueue } from "./support.ts";

const OPTIONS = { leaseTimeout: "1s", pollInterval: 100, concurrency: 2 };
/** Long enough for each connection's deadline to pass twice. */
const TROUBLE_MS = 7_000;

/** The most connections seen during the trouble. `each` sees them every time. */
async function peakConnections(queue, each = (connections) => connections) {
  let [peak, isOver] = [0, false];
  void timePasses(TROUBLE_MS).then(() => (isOver = true));
  await until(async () => {
    peak = Math.max(peak, each(await queue.connections()).length);
    return isOver;
  });
  return peak;
}

async function expectRecovery(queue) {
  await queue.add({ name: "afterwards" });
  await queue.drained();
}

test("while the jobs table is locked, heartbeats go on and no job repeats", async () => {
  const queue = await testQueue();
  const node = await startNode(queue, OPTIONS);
  await queue.add({ waitFor: "go" });
  await queue.seen("start");
  await queue.query("insert into @schema.howdah_cancellations values (999)");
  const release = await holding(queue, "begin; lock table @schema._private_jobs");
  queue.open("go");
  expect(await peakConnections(queue)).toBeLessThanOrEqual(6);
  expect(await queue.count("@schema.howdah_nodes where heartbeat_at + lease_timeout > now()")).toBe(
    1,
  );
  await release();
  await expectRecovery(queue);
  // With the backoff of an outage there would be about ten tries, and a wait after the lock had gone.
  expect(node.logged(/Able to write results again/)[0].meta.failures).toBeGreaterThan(15);
  expect(queue.journal("start")).toHaveLength(2);
  expect(node.logged(/given up for dead/)).toEqual([]);
});

test("while every backend hangs, and heeds no cancel, no more are left behind", async () => {
  const queue = await testQueue({ url: (await ownServer()).url });
  // With a shorter lease, a hiccup of this process would bring out the standby thread's connection.
  await startNode(queue, { ...OPTIONS, leaseTimeout: "4s" });
  await expectRecovery(queue);
  const frozen = new Set();
  const thaw = () => frozen.forEach((pid) => frozen.delete(pid) && signal(pid, "SIGCONT"));
  onTestFinished(thaw);
  const peak = await peakConnections(queue, (connections) => {
    // Not within a statement, where it might hold a lock that this test's own connections need.
    for (const { pid, state, query } of connections) {
      if (state === "idle" && /heartbeat_at|howdah_lease/.test(query)) frozen.add(pid);
    }
    frozen.forEach((pid) => signal(pid, "SIGSTOP"));
    return connections;
  });
  expect(frozen.size).toBeGreaterThan(2);
  expect(peak).toBeLessThanOrEqual(6);
  thaw();
  await expectRecovery(queue);
});

test("backends whose client has vanished are ended, and leave room for their successors", async () => {
  const queue = await ownedQueue();
  // A role that is set may not even see its login's backends.
  const login = await loginTo(queue, `noinherit in role ${queue.role}`);
  await queue.query(`alter role ${login.role} set role ${queue.role}`);
  const { proxy, db } = await proxied(login);
  await startNode(db, OPTIONS);
  await expectRecovery(queue);
  const busy = (await queue.connections()).filter(({ query }) => /heartbeat_at|lease/.test(query));
  for (const connection of proxy.connections()) connection.swallow();
  await expectRecovery(queue);
  const pids = (await queue.connections()).map(({ pid }) => pid);
  expect(busy.length).toBeGreaterThan(0);
  expect(busy.filter(({ pid }) => pids.includes(pid))).toEqual([]);
});

function signal(pid, name) {
  try {
    process.kill(pid, name);
  } catch {
    // It has ended.
  }
}
