import { expect, test } from "vitest";

import { flagsFor, howdah, HOWDAH_CLI, startNode, startProcess } from "../support/nodes.ts";
import { FIXTURE_TASKS, testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { tasksWith } from "./support.ts";

test("a job whose one allocation aborts the process uses up its attempts, and says why", async () => {
  const queue = await testQueue();
  const tasks = tasksWith({ grow: "() => { for (const all = []; ; ) all.push(all.length); }" });
  const flags = ["--tasks", tasks, "--thread-memory", "128MB", "--lease-timeout", "1s"];
  await startNode(queue, { taskList: {}, leaseTimeout: 1_000 });
  await queue.add({ task: "grow", maxAttempts: 1 });

  const ended = await howdah([...flagsFor(queue), ...flags]).exited;
  expect(ended.signal).toBe("SIGABRT");
  await until(async () => (await queue.locks()) === 0);
  expect(await queue.jobs()).toMatchObject([
    { attempts: 1, last_error: expect.stringMatching(/node that held this job .* died/) },
  ]);
});

test.each([
  { NODE_OPTIONS: "--max-old-space-size=2048", argv: [], flag: "--max-old-space-size=2048" },
  { NODE_OPTIONS: "", argv: ["--max_heap_size=900"], flag: "--max_heap_size=900" },
  { NODE_OPTIONS: "", argv: [], flag: undefined },
])("a node names the flag that overrides --thread-memory: $flag", async (given) => {
  const { NODE_OPTIONS, argv, flag } = given;
  const queue = await testQueue();
  const flags = [...flagsFor(queue), "--tasks", FIXTURE_TASKS, "--thread-memory", "64MB", "--once"];
  const { stdout } = await startProcess(process.execPath, [...argv, HOWDAH_CLI, ...flags], {
    env: { NODE_OPTIONS },
  }).exited;
  expect(stdout).toContain("Ready to run");
  expect(/"msg":"(\S+) overrides --thread-memory/.exec(stdout)?.[1]).toBe(flag);
});
