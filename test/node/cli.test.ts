import { readFileSync } from "node:fs";

import { describe, expect, test } from "vitest";

import { testDatabase } from "../support/database.ts";
import { projectFile, tempFolder } from "../support/files.ts";
import { freePort } from "../support/network.ts";
import { flagsFor, howdah, HOWDAH_CLI, startProcess } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { FIXTURE_TASKS, testQueue } from "../support/queue.ts";

const tasks = ["--tasks", FIXTURE_TASKS];

test("--version and --help", async () => {
  const { version } = JSON.parse(readFileSync(projectFile("package.json"), "utf8"));
  expect(await howdah(["--version"]).exited).toMatchObject({ code: 0, stdout: `${version}\n` });
  expect(await howdah(["--help"]).exited).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/--jobs[^]*--threads[^]*--once/),
  });
});

test("--schema-only installs, and needs no tasks", async () => {
  const db = testDatabase();
  const env = { DATABASE_URL: db.connectionString, GRAPHILE_WORKER_SCHEMA: db.schema };
  expect((await howdah(["--schema-only"], { env, cwd: tempFolder() }).exited).code).toBe(0);
  expect(await db.jobs()).toEqual([]);
});

test("--once runs jobs in a thread, and logs JSON without payloads", async () => {
  const queue = await testQueue();
  await queue.add({ name: "s3cret" }, { name: "s3cret", fault: "throw" });
  const { code, stdout, stderr } = await howdah([...flagsFor(queue), ...tasks, "--once"]).exited;
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout).not.toContain("s3cret");
  expect(stdout.trim().split("\n").map(JSON.parse)).toMatchObject([
    { level: 30, msg: "Ready to run 1 job at a time, on 1 thread" },
    { level: 30, jobId: "1", taskIdentifier: "act", msg: "Completed job 1 (act)" },
    { level: 50, jobId: "2", msg: "Failed job 2 (act), attempt 1 of 25: thrown on purpose" },
  ]);
  expect(queue.journal("end")[0].threadId).toBeGreaterThan(0);
});

test("a flag beats a variable", async () => {
  const queue = await testQueue();
  const env = { HOWDAH_JOBS: "5", HOWDAH_THREADS: "2", HOWDAH_TASKS: FIXTURE_TASKS };
  const { stdout } = await howdah([...flagsFor(queue), "--once", "--threads", "0"], { env }).exited;
  expect(stdout).toContain("Ready to run 5 jobs at a time, inline");
});

describeWithProgram("script", "on a terminal", (script) => {
  test("logs are plain lines, without a job's escape codes", async () => {
    const queue = await testQueue();
    const folder = tempFolder({
      "tasks/bad.cjs": "module.exports = () => { throw '\\x1b]0;x\\x07' }",
    });
    await queue.add({ task: "bad" });
    const env = { DATABASE_URL: queue.connectionString, HOWDAH_SCHEMA: queue.schema, HOWDAH_CLI };
    const command = `"${process.execPath}" "$HOWDAH_CLI" --once`;
    const { stdout } = await startProcess(script, ["-qec", command, "/dev/null"], {
      env,
      cwd: folder,
    }).exited;
    expect(stdout).toMatch(/ERROR.*Failed job 1 \(bad\), attempt 1 of 25: �\]0;x�/);
    expect(stdout).not.toContain('"level"');
  });
});

describe("one clear message and a non-zero exit", () => {
  async function expectRefusal(args, message, options?) {
    const { code, stdout, stderr } = await howdah(args, options).exited;
    expect(stderr).toMatch(message);
    expect(stderr.match(/^howdah:/gm)).toHaveLength(1);
    expect(stderr).not.toMatch(/^ +at /m);
    expect({ code, stdout }).toEqual({ code: 1, stdout: "" });
    return stderr;
  }

  test.each([
    [["--thread", "2"], /unknown option '--thread'[^]*--threads/],
    [["-j", "0"], /--jobs must be a whole number from 1/],
    [["-j", "many"], /--jobs must be a whole number.*"many"/],
    [["--poll-interval", "soon"], /--poll-interval must be a duration/],
    [["-s", "s".repeat(64)], /--schema must be at most 63 bytes/],
    [["--once", "--schema-only"], /cannot be used with/],
    [["stray"], /too many arguments|unknown command/],
  ])("%j", (args, message) => expectRefusal(args, message));

  test("no database", () =>
    expectRefusal(tasks, /No database is named/, { env: { PGHOST: "", PGDATABASE: "" } }));

  test.each([
    ["mysql://me:hunter2@127.0.0.1/db", /--connection must be a URL/],
    ["postgres://me:hunter2/#@127.0.0.1/db", /--connection must be a URL/],
    ["postgres://me:hunter2@127.0.0.1:PORT/db", /Cannot connect to PostgreSQL: .*ECONNREFUSED/],
  ])("the URL %s, whose password is not shown", async (url, message) => {
    const args = ["-c", url.replace("PORT", await freePort()), ...tasks];
    expect(await expectRefusal(args, message)).not.toContain("hunter2");
  });

  test("a missing task folder", () =>
    expectRefusal(flagsFor(testDatabase()), /task folder .*tasks: it does not exist/, {
      cwd: tempFolder(),
    }));

  test.each([
    ["0", "export default (", /Cannot load the task file .*broken\.mjs/],
    ["2", "export default (", /Cannot load the task file .*broken\.mjs/],
    ["2", "import 'no-such-package'", /broken\.mjs.*no-such-package/],
    ["2", "process.exit(4)", /Cannot load the task files.*process\.exit\(4\)/],
  ])("with %s threads, the task file `%s`", (threads, source, message) =>
    expectRefusal([...flagsFor(testDatabase()), "--threads", threads], message, {
      cwd: tempFolder({ "tasks/broken.mjs": source }),
    }),
  );
});
