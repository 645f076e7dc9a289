import { spawn } from "node:child_process";

import { Logger, run } from "howdah";
import { onTestFinished } from "vitest";

import { projectFile } from "./files.ts";
import { FIXTURE_TASKS } from "./queue.ts";
import { until } from "./wait.ts";

/** For `describe.each`: the two places where handlers run. */
export const MODES = [
  { mode: "inline", threads: 0 },
  { mode: "in threads", threads: 2 },
];

export function recordingLogger() {
  const logs = [];
  const logger = new Logger((scope) => (level, message, meta) => {
    logs.push({ level, message, meta, scope });
  });
  return { logger, logs, logged: (pattern) => logs.filter((log) => pattern.test(log.message)) };
}

/** A node in this process, killed after the test. It polls too rarely for polling to hide a fault. */
export async function startNode(db, options = {}) {
  const { logger, ...log } = recordingLogger();
  const runner = await run({
    ...("pgPool" in options ? { schema: db.schema } : db.options),
    ...("taskList" in options ? {} : { taskDirectory: FIXTURE_TASKS }),
    logger,
    noHandleSignals: true,
    pollInterval: 60_000,
    ...options,
  });
  runner.promise.catch(() => {});
  onTestFinished(() => runner.kill());
  return Object.assign(runner, log);
}

/** A child process, killed after the test. */
export function startProcess(command, args, { env = {}, cwd = undefined } = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, cwd });
  const output = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (text) => (output.stdout += text));
  child.stderr.setEncoding("utf8").on("data", (text) => (output.stderr += text));
  const exited = new Promise((resolve) =>
    child.on("close", (code, signal) => resolve({ code, signal, ...output })),
  );
  onTestFinished(async () => {
    child.kill("SIGKILL");
    await exited;
  });
  return {
    pid: child.pid,
    stdin: child.stdin,
    output,
    exited,
    signal: (name) => child.kill(name),
    printed: (pattern) =>
      until(() => {
        const match = pattern.exec(output.stdout + output.stderr);
        if (!match && child.exitCode !== null) throw new Error(`Exited: ${JSON.stringify(output)}`);
        return match;
      }),
  };
}

export const HOWDAH_CLI = projectFile("dist/cli/main.js");

export const howdah = (args, { cli = HOWDAH_CLI, ...options } = {}) =>
  startProcess(process.execPath, [cli, ...args], options);

export const flagsFor = (db) => ["-c", db.connectionString, "-s", db.schema];

/** A `howdah` process on the fixture tasks, ready for jobs. */
export async function spawnNode(db, args = [], options?) {
  const node = howdah([...flagsFor(db), "--tasks", FIXTURE_TASKS, ...args], options);
  const [, nodeId] = await node.printed(/"nodeId":"([^"]+)".*Ready to run/);
  return { ...node, nodeId };
}

/** A graphile-worker process, by default on the fixture tasks. */
export function spawnStock(
  db,
  args = [],
  { version = "018", cwd = projectFile("test/fixtures") } = {},
) {
  const cli = projectFile(`node_modules/graphile-worker-${version}/dist/cli.js`);
  return startProcess(process.execPath, [cli, ...flagsFor(db), ...args], { cwd });
}
