import { expect, test } from "vitest";

import { application } from "../support/application.ts";
import { flagsFor, howdah, HOWDAH_CLI, MODES, startProcess } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { outlivesLease, peakMegabytes, spawnUnread, tasksWith } from "./support.ts";

/** Writes `lines` lines of `width`, by turns to its logger and its console, and then acts. */
const LOUD = `async (payload, helpers) => {
  const { lines, width = 1000, inherits } = payload;
  if (inherits) require("node:child_process").execSync("true", { stdio: "inherit" });
  for (let n = 0; n < lines; n++) {
    const line = "<" + n + "é".padEnd(width, ".") + ">";
    if (n % 2) console.log(line);
    else helpers.logger.info(line);
  }
  await act(payload, helpers);
}`;

const wholeLines = (output) => [...output.matchAll(/<(\d+)é\.*>/g)].map(([, n]) => Number(n));
const loudFlags = (threads, ...more) => [
  ...["--tasks", tasksWith({ loud: LOUD }), "-j", "2", "--threads", String(threads)],
  ...more,
];

describeWithProgram("python3", "a reader that stalls", () => {
  test.each([
    { kind: "pipe", inherits: false, threads: 1 },
    { kind: "pipe", inherits: true, threads: 1 },
    { kind: "socket", inherits: true, threads: 0 },
    { kind: "terminal", inherits: true, threads: 1 },
  ])("stops neither jobs nor a shutdown: %o", async ({ kind, inherits, threads }) => {
    const queue = await testQueue();
    await queue.add({ task: "loud", name: "loud", lines: 2_000, inherits, waitFor: "go" });
    const flags = loudFlags(threads, "--lease-timeout", "1s", "--shutdown-timeout", "5s");
    const node = await spawnUnread(kind, queue, flags);
    await queue.seen("start", "loud");
    await outlivesLease(queue);
    await queue.add({ name: "other" });
    await queue.seen("end", "other");
    queue.open("go");
    await queue.drained();
    expect(queue.journal("start", "loud")).toHaveLength(1);
    process.kill(node.pid, "SIGTERM");
    expect(await node.exitCode()).toBe(0);
  });

  test("costs bounded memory, and is told how many lines it missed", async () => {
    const queue = await testQueue();
    const lines = 8_000;
    await queue.add({ task: "loud", lines, width: 50_000 });
    const node = await spawnUnread("pipe", queue, loudFlags(1));
    await queue.drained();
    // The job wrote 400 MB.
    if (process.platform === "linux") expect(peakMegabytes(node.pid)).toBeLessThan(350);
    node.read();
    const [, dropped] = await until(() => /Dropped (\d+) lines/.exec(node.output().slice(-1000)));
    const completions = node.output().includes("Completed job") ? 0 : 1;
    expect(wholeLines(node.output()).length + Number(dropped)).toBe(lines + completions);
  });

  test.each(["pipe", "terminal"])("loses nothing if it is back in time: %s", async (kind) => {
    const queue = await testQueue();
    await queue.add({ task: "loud", lines: 2_000 });
    const node = await spawnUnread(kind, queue, loudFlags(1));
    await queue.drained();
    node.read();
    await until(() => node.output().includes("Completed job"));
    expect(wholeLines(node.output())).toEqual(times(2_000, (n) => n));
  });

  test("and then goes away does not end an application's node", async () => {
    const queue = await testQueue();
    const cwd = application({
      "app.mjs": `import { run } from "howdah";
        await run(${JSON.stringify({ ...queue.options, taskDirectory: tasksWith({ loud: LOUD }), threads: 1 })});`,
    });
    const app = startProcess(
      "sh",
      ["-c", 'mkfifo out; true < out & exec "$0" app.mjs > out', process.execPath],
      { cwd },
    );
    for (let round = 0; round < 2; round++) {
      await queue.add({ task: "loud", lines: 200 });
      await queue.drained();
    }
    app.signal("SIGTERM");
    expect(await app.exited).toMatchObject({ code: 0, stderr: "" });
  });
});

test.each([
  ...MODES.map(({ threads }) => ({ threads, fault: undefined })),
  { threads: 0, fault: "exit" },
  { threads: 0, fault: "uncaught" },
  { threads: 1, fault: "exit" },
])("no line is lost or torn as the process ends: %o", async ({ threads, fault }) => {
  const queue = await testQueue();
  await queue.add({ task: "loud", lines: 3_000, fault, maxAttempts: 1 });
  const { stdout } = await howdah([...flagsFor(queue), ...loudFlags(threads, "--once")]).exited;
  expect(wholeLines(stdout).sort((a, b) => a - b)).toEqual(times(3_000, (n) => n));
});

test("a reader that keeps up gets all of a flood that is larger than the bound", async () => {
  const queue = await testQueue();
  await queue.add({ task: "loud", lines: 120_000, width: 150 });
  const node = [process.execPath, HOWDAH_CLI, ...flagsFor(queue), ...loudFlags(1, "--once")];
  const { stdout } = await startProcess("sh", ["-c", '"$@" | wc -l', "sh", ...node]).exited;
  expect(Number(stdout)).toBeGreaterThanOrEqual(120_000);
});

test("an application can capture the lines, and odd fields cannot spoil them", async () => {
  const queue = await testQueue();
  await queue.add({ task: "odd" });
  const cwd = application({
    "app.mjs": `import { runOnce } from "howdah";
      const odd = (_, { logger }) => {
        logger.error("clash", { level: "gold" });
        logger.info("throws", { error: Object.freeze(new Error("frozen")) });
      };
      process.stdout.write = (text) => process.stderr.write(text);
      await runOnce(${JSON.stringify(queue.options)}, { odd });`,
  });
  const { stdout, stderr } = await startProcess(process.execPath, ["app.mjs"], { cwd }).exited;
  expect(stdout).toBe("");
  expect(
    stderr
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .slice(-3),
  ).toMatchObject([
    { msg: "clash", level: 50, _level: "gold" },
    { msg: "throws", metaError: expect.any(String) },
    { msg: "Completed job 1 (odd)" },
  ]);
});
