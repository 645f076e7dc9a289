import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";

import { onTestFinished } from "vitest";

import { projectFile, tempFolder } from "../support/files.ts";
import { flagsFor, HOWDAH_CLI } from "../support/nodes.ts";
import { FIXTURE_TASKS } from "../support/queue.ts";
import { until } from "../support/wait.ts";

/** A task folder with `act`, and with a task for each handler's source. Those can call `act` too. */
export function tasksWith(handlers) {
  const act = `require(${JSON.stringify(join(FIXTURE_TASKS, "act.cjs"))})`;
  const files = Object.entries({ act: "act", ...handlers }).map(([name, source]) => [
    `${name}.cjs`,
    `const act = ${act}; module.exports = ${source};`,
  ]);
  return tempFolder(Object.fromEntries(files));
}

/** Resolves once the only node has sent heartbeats for longer than its lease timeout, from now. */
export async function outlivesLease(queue) {
  const [{ now }] = await queue.query("select clock_timestamp()::text as now");
  const beats = `@schema.howdah_nodes where heartbeat_at > '${now}'::timestamptz + lease_timeout`;
  await until(async () => (await queue.count(beats)) === 1, 15_000);
}

/** A node whose output and errors go to a pipe, a socket or a terminal that is not read until `read()`. */
export async function spawnUnread(kind, queue, args) {
  const command = [process.execPath, HOWDAH_CLI, ...flagsFor(queue), ...args];
  const reader = spawn("python3", [projectFile("test/host/reader.py"), kind, ...command]);
  const closed = once(reader, "close");
  onTestFinished(async () => {
    reader.stdin.end();
    await closed;
  });
  let [output, news] = ["", ""];
  reader.stdout.setEncoding("utf8").on("data", (text) => (output += text));
  reader.stderr.setEncoding("utf8").on("data", (text) => (news += text));
  const pid = Number((await until(() => /pid (\d+)/.exec(news)))[1]);
  return {
    pid,
    output: () => output,
    read: () => reader.stdin.write("read\n"),
    exitCode: async () => Number((await until(() => /exit (-?\d+)/.exec(news), 15_000))[1]),
  };
}

export const peakMegabytes = (pid) =>
  Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;
