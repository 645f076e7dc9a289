import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { expect, test } from "vitest";

import { application } from "../support/application.ts";
import { tempFolder } from "../support/files.ts";
import { ownServer } from "../support/network.ts";
import { spawnNode, startProcess } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { outlivesLease, tasksWith } from "./support.ts";

/** Opening a named pipe that has no writer holds one thread of the pool. */
const CLOG = `(payload, helpers) => {
  for (let n = 0; n < 8; n++) require("node:fs").open(payload.fifo, "r", () => {});
  return act(payload, helpers);
}`;

/** A queue, and a way to it that needs both a lookup and SCRAM. */
async function queueBehindScram() {
  const server = await ownServer();
  const queue = await testQueue({ url: server.url, isKept: true });
  await queue.query("create role scram login superuser password 'secret'");
  const [{ hba_file: rules }] = await queue.query("show hba_file");
  writeFileSync(rules, `host all scram all scram-sha-256\n${readFileSync(rules, "utf8")}`);
  await queue.query("select pg_reload_conf()");
  const login = { hostname: "localhost", username: "scram", password: "secret" };
  const connectionString = Object.assign(new URL(queue.connectionString), login).href;
  return { ...queue, connectionString };
}

test.each([
  { threads: "0", spinUntil: "never" },
  { threads: "1", waitFor: "never" },
])("heartbeats go on while the thread pool is full and connections are cut: %o", async (how) => {
  const queue = await queueBehindScram();
  const fifo = join(tempFolder(), "fifo");
  execFileSync("mkfifo", [fifo]);
  const tasks = tasksWith({ clog: CLOG });
  await spawnNode(queue, ["--tasks", tasks, "--threads", how.threads, "--lease-timeout", "1s"]);
  await queue.add({ task: "clog", fifo, ...how });
  await queue.seen("start");
  await queue.query(
    "select pg_terminate_backend(pid) from pg_stat_activity where usename = 'scram'",
  );
  await outlivesLease(queue);
});

test("a node with threads outlives a blocked main thread, and then closes the spare connection", async () => {
  const queue = await testQueue();
  const options = {
    ...queue.options,
    taskDirectory: tasksWith({}),
    threads: 1,
    leaseTimeout: 1_000,
  };
  const cwd = application({
    "app.mjs": `import { readSync } from "node:fs";
      import { run } from "howdah";
      process.on("SIGUSR1", () => { console.log("blocking"); readSync(0, Buffer.alloc(1)); });
      await run(${JSON.stringify(options)});`,
  });
  const app = startProcess(process.execPath, ["app.mjs"], { cwd });
  await queue.add({ waitFor: "go" });
  await queue.seen("start");

  app.signal("SIGUSR1");
  await app.printed(/blocking/);
  await outlivesLease(queue);
  const [spare] = await queue.query(
    "select pid from pg_stat_activity where pid = any ($1) order by query_start desc limit 1",
    [(await queue.connections()).map(({ pid }) => pid)],
  );
  app.stdin.write("\n");
  await until(async () => (await queue.connections()).every(({ pid }) => pid !== spare.pid));
  queue.open("go");
  await queue.drained();
  expect(queue.journal("start")).toHaveLength(1);
});

test("a handler that logs without end stops neither heartbeats, other jobs nor its own timeout", async () => {
  const queue = await testQueue();
  const flood = `async (payload, helpers) => {
    await act(payload, helpers);
    for (;;) helpers.logger.debug("again", { payload });
  }`;
  const flags = ["-j", "2", "--threads", "2", "--lease-timeout", "1s", "--job-timeout", "2s"];
  await spawnNode(queue, ["--tasks", tasksWith({ flood }), ...flags]);
  await queue.add({ task: "flood", maxAttempts: 1 });
  await queue.seen("end");
  await queue.add({ name: "other" });
  await Promise.all([outlivesLease(queue), queue.seen("end", "other")]);
  await until(async () => (await queue.jobs())[0].last_error?.includes("timed out"));
});
