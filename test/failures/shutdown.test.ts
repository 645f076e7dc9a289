import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";

import { describe, expect, test } from "vitest";

import { projectFile, tempFolder } from "../support/files.ts";
import { proxied } from "../support/network.ts";
import {
  flagsFor,
  HOWDAH_CLI,
  MODES,
  spawnNode,
  startNode,
  startProcess,
} from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { FIXTURE_TASKS, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

async function expectCleanExit(node, queue) {
  expect(await node.exited).toMatchObject({ code: 0, stderr: "" });
  expect(await queue.locks()).toBe(0);
  expect(await queue.count("@schema.howdah_nodes")).toBe(0);
}

describe.each(MODES)("$mode", ({ threads }) => {
  const mode = ["--threads", String(threads), "-j", "4"];

  test.each(["SIGTERM", "SIGINT"])(
    "%s under load lets a job end, and writes every result",
    async (signal) => {
      const queue = await testQueue();
      await queue.add({ name: "long", waitFor: "go", queue: "q" });
      await queue.add(times(6000, () => ({ sleepMs: 0 })));
      const node = await spawnNode(queue, mode);
      await queue.seen("start", "long");
      await queue.seen("end", undefined, 50);
      node.signal(signal);
      await until(async () => (await queue.locks()) === 2);
      queue.open("go");
      await expectCleanExit(node, queue);

      expect(queue.journal("end", "long")).toHaveLength(1);
      const left = await queue.jobs();
      expect(left.length + queue.journal("start").length).toBe(6001);
      expect(left.filter((job) => job.attempts > 0)).toEqual([]);
    },
  );

  test("a handler that ignores its abort signal is ended inside the timeout", async () => {
    const queue = await testQueue();
    await queue.add(
      { name: "deaf", fault: threads ? "spin" : "hang", queue: "q" },
      { name: "once", fault: "hang", maxAttempts: 1 },
    );
    const node = await spawnNode(queue, [...mode, "--shutdown-timeout", "4s"]);
    await queue.seen("start", undefined, 2);
    const deadline = Date.now() + 4_000;
    node.signal("SIGTERM");
    await node.exited;
    expect(Date.now()).toBeLessThan(deadline);
    await expectCleanExit(node, queue);
    expect(queue.names("abort")).toContain("once");
    expect(await queue.jobs()).toMatchObject([
      { attempts: 0, last_error: null },
      { attempts: 1, last_error: expect.stringMatching(/shut down.*not started again/) },
    ]);
  });

  test("a second signal hurries it", async () => {
    const queue = await testQueue();
    await queue.add({ fault: "hang" });
    const node = await spawnNode(queue, [...mode, "--shutdown-timeout", "1h"]);
    await queue.seen("start");
    node.signal("SIGTERM");
    await node.printed(/Received SIGTERM/);
    node.signal("SIGTERM");
    await expectCleanExit(node, queue);
    expect(await queue.jobs()).toMatchObject([{ attempts: 0 }]);
  });

  test("three deploys interrupt a job with three attempts, and none is spent", async () => {
    const queue = await testQueue();
    await queue.add({ waitFor: "go", heedsAbort: true, maxAttempts: 3 });
    for (const deploy of [1, 2, 3]) {
      const node = await startNode(queue, { threads, gracefulShutdownAbortTimeout: 0 });
      await queue.seen("start", undefined, deploy);
      await node.stop();
    }
    expect(queue.journal("abort")).toHaveLength(3);
    expect(await queue.jobs()).toMatchObject([{ attempts: 0, last_error: null, locked_by: null }]);
  });
});

test("a batch that is interrupted keeps only its unfinished entries", async () => {
  const queue = await testQueue();
  await queue.add({ task: "batch", payload: ["done", "waiting", "done"] });
  let hasStarted = false;
  const batch = (entries, { abortPromise }) => {
    hasStarted = true;
    return entries.map((entry) => (entry === "done" ? Promise.resolve() : abortPromise));
  };
  const node = await startNode(queue, { taskList: { batch }, gracefulShutdownAbortTimeout: 0 });
  await until(() => hasStarted);
  await node.stop();
  expect(await queue.jobs()).toMatchObject([{ payload: ["waiting"], attempts: 0 }]);
});

test("with the database away, a node that has results exits non-zero, in time", async () => {
  const queue = await testQueue();
  const { proxy, db } = await proxied(queue);
  const node = await spawnNode(db, ["--shutdown-timeout", "2s"]);
  await queue.add({ waitFor: "go" });
  await queue.seen("start");
  for (const connection of proxy.connections()) connection.swallow();
  proxy.intercept(() => "lose-silently");
  queue.open("go");
  const deadline = Date.now() + 2_000;
  node.signal("SIGTERM");
  expect(await node.exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/1 jobs? unsettled/),
  });
  expect(Date.now()).toBeLessThan(deadline + 500);
});

test("an application that has other things open still exits on SIGTERM", async () => {
  const queue = await testQueue();
  const cwd = tempFolder({
    "app.mjs": `
      import { run } from ${JSON.stringify(projectFile("dist/index.js"))};
      setInterval(() => {}, 1000);
      const runner = await run({ ...${JSON.stringify(queue.options)}, taskList: { a() {} } });
      await runner.promise;
      console.log("tidied up");`,
  });
  const application = startProcess(process.execPath, ["app.mjs"], { cwd });
  await application.printed(/Ready to run/);
  application.signal("SIGTERM");
  await expectCleanExit(application, queue);
  expect(application.output.stdout).toContain("tidied up");
});

describeWithProgram("unshare", "as PID 1", (unshare) => {
  test("SIGTERM drains the node", async ({ skip }) => {
    const namespace = [...(process.getuid() === 0 ? [] : ["-r"]), "-pf", "--kill-child"];
    const isAllowed = spawnSync(unshare, [...namespace, "true"]).status === 0;
    skip(!isAllowed && !process.env.REQUIRE_TEST_PROGRAMS, "unshare may not make a PID namespace");

    const queue = await testQueue();
    await queue.add({ waitFor: "go" });
    const command = [process.execPath, HOWDAH_CLI, ...flagsFor(queue), "--tasks", FIXTURE_TASKS];
    const node = startProcess(unshare, [...namespace, ...command]);
    expect((await queue.seen("start")).pid).toBe(1);
    const child = readFileSync(`/proc/${node.pid}/task/${node.pid}/children`, "utf8");
    process.kill(Number(child), "SIGTERM");
    await node.printed(/Received SIGTERM/);
    queue.open("go");
    await expectCleanExit(node, queue);
    expect(await queue.jobs()).toEqual([]);
  });
});
