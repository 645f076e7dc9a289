import * as stock from "graphile-worker-018";
import { runOnce } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { mayRecover } from "../../src/coordinator/cluster/dead-node-recovery.ts";
import {
  flagsFor,
  howdah,
  MODES,
  recordingLogger,
  spawnNode,
  startNode,
} from "../support/nodes.ts";
import { proxied } from "../support/network.ts";
import { FIXTURE_TASKS, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const SHORT_LEASE = ["--lease-timeout", "2s"];

test("on default settings, a killed node's jobs and queues resume within 20 s", async () => {
  const queue = await testQueue();
  await queue.add(
    { name: "interrupted", queue: "a", waitFor: "go" },
    { name: "last attempt", queue: "b", waitFor: "go", maxAttempts: 1 },
    { name: "behind a", queue: "a" },
    { name: "behind b", queue: "b" },
  );
  const victim = await spawnNode(queue, ["-j", "2"]);
  await queue.seen("start", undefined, 2);
  await startNode(queue, { concurrency: 2 });
  victim.signal("SIGKILL");
  await victim.exited;
  queue.open("go");

  await until(() => queue.journal("end").length === 3, 20_000);
  expect(queue.names("end").filter((name) => name !== "behind b")).toEqual([
    "interrupted",
    "behind a",
  ]);
  expect(queue.journal("start", "last attempt")).toHaveLength(1);
  await until(async () => (await queue.jobs()).length === 1);
  expect(await queue.jobs()).toMatchObject([
    { attempts: 1, locked_by: null, last_error: expect.stringMatching(`${victim.nodeId}.*died`) },
  ]);
  expect(await queue.locks()).toBe(0);
  expect(await queue.count("@schema.howdah_nodes")).toBe(1);
});

test("a job that kills its process spends its own attempts; its companions finish", async () => {
  const queue = await testQueue();
  await queue.add(
    times(200, () => ({ name: "before", maxAttempts: 5 })),
    { name: "poison", fault: "kill", maxAttempts: 2 },
    times(200, () => ({ name: "after", maxAttempts: 5 })),
  );
  const args = [...flagsFor(queue), "--tasks", FIXTURE_TASKS, "--lease-timeout", "1s", "-j", "4"];
  const signals = [];
  while ((await queue.jobs()).some((job) => job.is_available || job.locked_by)) {
    signals.push((await howdah([...args, "--once"]).exited).signal);
  }
  // The first is forgiven.
  expect(signals.filter(Boolean)).toEqual(["SIGKILL", "SIGKILL", "SIGKILL"]);
  expect(await queue.jobs()).toMatchObject([{ payload: { name: "poison" }, attempts: 2 }]);
  expect(new Set(queue.journal("end").map((entry) => entry.id)).size).toBe(400);
});

describe.each(MODES)("$mode", ({ threads }) => {
  const mode = ["--threads", String(threads), ...SHORT_LEASE];

  test("a handler that spins for three lease timeouts runs once", async () => {
    const queue = await testQueue();
    await spawnNode(queue, mode);
    await queue.add({ spinUntil: "go" });
    await queue.seen("start");
    await startNode(queue, { leaseTimeout: "2s" });
    await until(() =>
      queue.count("@schema._private_jobs where locked_at < now() - interval '6 seconds'"),
    );
    queue.open("go");
    await queue.drained();
    expect(queue.journal().map((entry) => entry.event)).toEqual(["start", "end"]);
  });

  test("a node that was given up for dead changes nothing, and goes on under a new id", async () => {
    const queue = await testQueue();
    const frozen = await spawnNode(queue, [...mode, "-j", "2"]);
    await queue.add(
      { name: "ends late", queue: "q", waitFor: "late" },
      { name: "aborted", waitFor: "never", heedsAbort: true },
    );
    await queue.seen("start", undefined, 2);
    frozen.signal("SIGSTOP");

    // The peer takes the jobs over, and holds them while the first node's results come in.
    const takenOver = [];
    const act = (_, { job, abortPromise }) => takenOver.push(job.id) && abortPromise;
    const peer = await startNode(queue, { leaseTimeout: "2s", concurrency: 2, taskList: { act } });
    await until(() => takenOver.length === 2);
    const rows = async () => [
      await queue.jobs(),
      await queue.query("table @schema._private_job_queues"),
    ];
    const before = await rows();
    queue.open("late");
    frozen.signal("SIGCONT");

    expect(await queue.seen("abort", "aborted")).toMatchObject({ reason: "AbortError" });
    await queue.add({ name: "afterwards" });
    expect((await queue.seen("end", "afterwards")).node).not.toBe(frozen.nodeId);
    await until(async () => (await queue.jobs()).length === 2);
    expect(await rows()).toEqual(before);
    expect(frozen.output.stdout).toContain("was given up for dead");
    await peer.kill();
  });
});

test("jobs that a frozen node had leased and not started never start there", async () => {
  const queue = await testQueue();
  const frozen = await spawnNode(queue, SHORT_LEASE);
  await queue.add(times(300, () => ({ name: "quick" })));
  await queue.drained();
  await queue.add(
    { name: "freezer", fault: "freeze", faultyAttempts: 1 },
    times(20, () => ({ name: "held" })),
  );
  await queue.seen("start", "freezer");
  const peer = await startNode(queue, { leaseTimeout: "2s" });
  await queue.drained();
  const [, freed] = /Freed (\d+)/.exec(peer.logged(/is dead/)[0].message);
  expect(Number(freed)).toBeGreaterThan(1);

  frozen.signal("SIGCONT");
  await frozen.printed(/given up for dead/);
  frozen.signal("SIGTERM");
  expect((await frozen.exited).code).toBe(0);
  expect(queue.journal("start", "held")).toHaveLength(20);
});

test("a stock node's locks are freed after four hours, and not before", async () => {
  const queue = await testQueue();
  await queue.add({ name: "young", queue: "young" }, { name: "old", queue: "old" });
  for (const table of ["_private_jobs", "_private_job_queues"]) {
    const isOld = table === "_private_jobs" ? "payload->>'name' = 'old'" : "queue_name = 'old'";
    await queue.query(`update @schema.${table} set locked_by = 'pool-stock',
      locked_at = now() - case when ${isOld} then interval '241 min' else interval '239 min' end`);
  }
  await runOnce({
    ...queue.options,
    logger: recordingLogger().logger,
    taskDirectory: FIXTURE_TASKS,
  });
  expect(queue.names("end")).toEqual(["old"]);
  expect(await queue.locks()).toBe(2);
});

test("a long job whose result must be written again is not left locked", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  await startNode(db, { leaseTimeout: "1s" });
  await queue.add({ queue: "q", waitFor: "go" });
  await queue.seen("start");
  let writes = 0;
  proxy.intercept((request) => (request.includes(":settle") && ++writes ? "hold" : "pass"));
  queue.open("go");
  await until(() => writes > 0);
  for (const table of ["@schema._private_jobs", "@schema._private_job_queues"])
    await queue.query(`update ${table} set locked_at = now() - interval '1h'`);
  await until(() => writes > 4);
  proxy.intercept(() => "pass");
  await queue.drained(10_000);
  expect(await queue.locks()).toBe(0);
});

test("a job that runs past four hours is not taken by a stock node's sweep", async () => {
  const queue = await testQueue();
  await startNode(queue, { leaseTimeout: "2s" });
  await queue.add({ queue: "q", waitFor: "go" });
  await queue.seen("start");
  const tables = ["@schema._private_jobs", "@schema._private_job_queues"];
  for (const table of tables)
    await queue.query(`update ${table} set locked_at = now() - interval '5h'`);
  for (const table of tables)
    await until(() => queue.count(`${table} where locked_at > now() - interval '1h'`));

  const sweeping = {
    minResetLockedInterval: 10,
    maxResetLockedInterval: 20,
    noHandleSignals: true,
  };
  const { logger } = recordingLogger();
  const sweeper = await stock.run({
    ...queue.options,
    ...sweeping,
    logger,
    taskDirectory: FIXTURE_TASKS,
  });
  onTestFinished(() => sweeper.stop());
  await new Promise((resolve) => sweeper.events.once("resetLocked:success", resolve));
  queue.open("go");
  await queue.drained();
  expect(queue.journal("start")).toHaveLength(1);
  expect(await queue.locks()).toBe(0);
});

test("an application's lock on one row does not hold up the recovery of the others", async () => {
  const queue = await testQueue();
  await queue.add({ name: "busy", key: "k", waitFor: "go" }, { name: "free", waitFor: "go" });
  const victim = await spawnNode(queue, ["-j", "2", ...SHORT_LEASE]);
  await queue.seen("start", undefined, 2);
  const application = await queue.pool.connect();
  await application.query(
    `begin; select from ${queue.quoted}._private_jobs where key = 'k' for update`,
  );
  victim.signal("SIGKILL");
  await victim.exited;
  queue.open("go");

  await startNode(queue, { leaseTimeout: "2s" });
  await queue.seen("end", "free");
  expect(queue.journal("end", "busy")).toEqual([]);
  await application.query("commit");
  application.release();
  await queue.drained();
});

test.each([
  [{ sawOutage: false, steadyMs: 4_000 }, false],
  [{ sawOutage: false, steadyMs: 5_000 }, true],
  [{ sawOutage: true, steadyMs: 14_000 }, false],
  [{ sawOutage: true, steadyMs: 15_000 }, true],
  [{ sawOutage: false, steadyMs: 60_000, silenceSeenMs: 0 }, false],
])("with %j, recovery is %s", (seen, expected) => {
  expect(mayRecover({ peerTimeoutMs: 15_000, silenceSeenMs: 1_000, ...seen })).toBe(expected);
});
