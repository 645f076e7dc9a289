import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { expect, test } from "vitest";

import { tempFolder } from "../support/files.ts";
import { flagsFor, howdah, spawnNode } from "../support/nodes.ts";
import { FIXTURE_TASKS, testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const THROW = 'throw new Error("the agent is broken")';
const HANG = "Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)";

/** A preloaded module that commits `fault` in each new thread, while it is broken. */
function agent(fault) {
  const folder = tempFolder({
    "agent.cjs": `const { isMainThread } = require("node:worker_threads");
      if (!isMainThread && require("node:fs").existsSync(__dirname + "/broken")) ${fault};`,
  });
  return {
    env: { NODE_OPTIONS: `--require ${join(folder, "agent.cjs")}` },
    break: () => writeFileSync(join(folder, "broken"), ""),
    mend: () => rmSync(join(folder, "broken")),
  };
}

test.each([
  ["fails", THROW, /No thread can start.*the agent is broken/],
  ["hangs", HANG, /still loading|did not load/],
])(
  "while a new thread %s the node is not ready, and then it mends itself",
  async (_, fault, why) => {
    const queue = await testQueue();
    const preload = agent(fault);
    const flags = ["--threads", "1", "--http", "127.0.0.1:0", "--lease-timeout", "500ms"];
    const node = await spawnNode(queue, flags, preload);
    const [, url] = await node.printed(/"url":"([^"]+)"/);
    const readiness = async () => (await fetch(`${url}/readyz`)).text();

    preload.break();
    await queue.add({ fault: "exit", maxAttempts: 1 });
    await until(async () => why.test(await readiness()));
    preload.mend();
    await queue.add({ name: "next" });
    await queue.seen("end", "next");
    expect(await readiness()).toBe("ok\n");
    expect(node.output.stdout).toContain("A new thread could not start");
    expect(node.output.stdout).not.toContain("Heartbeats cannot be sent");
  },
);

test("a node exits, and says why, if its first thread fails or hangs, or an inline task does", async () => {
  const queue = await testQueue();
  const [failing, hanging] = [agent(THROW), agent(HANG)];
  for (const preload of [failing, hanging]) preload.break();
  const stuck = tempFolder({ "stuck.mjs": "await new Promise(() => {});" });
  const flags = [...flagsFor(queue), "--lease-timeout", "500ms", "--shutdown-timeout", "500ms"];
  const endings = await Promise.all([
    howdah([...flags, "--tasks", FIXTURE_TASKS], failing).exited,
    howdah([...flags, "--tasks", FIXTURE_TASKS], hanging).exited,
    howdah([...flags, "--tasks", stuck, "--threads", "0"]).exited,
  ]);
  expect(endings).toMatchObject(
    ["the agent is broken", "did not load", "did not load"].map((why) => ({
      code: 1,
      stderr: expect.stringContaining(why),
    })),
  );
});

// Node aborts the process if a thread is ended in the middle of that.
test("no thread loads Howdah by requiring an ES module", async () => {
  const queue = await testQueue();
  await queue.add({});
  const args = [...flagsFor(queue), "--tasks", FIXTURE_TASKS, "--threads", "1", "--once"];
  const env = { NODE_OPTIONS: "--trace-require-module=all" };
  const { code, stdout, stderr } = await howdah(args, { env }).exited;
  expect(code).toBe(0);
  expect(stdout + stderr).not.toMatch(/loading ES Module \S*dist/);
});
