import { describe, expect, test } from "vitest";

import { projectFile, tempFolder } from "../support/files.ts";
import { flagsFor, startProcess } from "../support/nodes.ts";
import { until } from "../support/wait.ts";
import { testDatabase } from "../support/database.ts";
import { LIBRARIES, setUp } from "./subjects.ts";

const TASK = "module.exports = (payload, { logger }) => logger.info(`hello ${payload.name}`);";
const config = (worker) => `module.exports = ${JSON.stringify({ worker })};`;
const isInstalled = async (db) =>
  (await db.query("select to_regclass('@schema.migrations') is not null as found"))[0].found;

describe.each(LIBRARIES)("the command of $name", (subject) => {
  const start = (args, files = {}, env = {}) =>
    startProcess(process.execPath, [subject.cli, ...args], { cwd: tempFolder(files), env });

  async function succeed(args, files?, env?) {
    const result = await start(args, files, env).exited;
    expect(result).toMatchObject({ code: 0 });
    return result.stdout + result.stderr;
  }

  test("--schema-only needs no tasks, and takes the variables", async () => {
    const db = testDatabase();
    const env = { DATABASE_URL: db.connectionString, GRAPHILE_WORKER_SCHEMA: db.schema };
    await succeed(["--schema-only"], {}, env);
    expect(await isInstalled(db)).toBe(true);
  });

  test("--once runs tasks/ as graphile.config.js says, which beats a variable", async () => {
    const [t, other] = [await setUp(subject), testDatabase()];
    await t.add("greet", { name: "Ada" });
    const { connectionString, schema } = t;
    const files = {
      "tasks/greet.js": TASK,
      "graphile.config.js": config({ connectionString, schema }),
    };
    const output = await succeed(["--once"], files, { GRAPHILE_WORKER_SCHEMA: other.schema });
    expect(output).toContain("hello Ada");
    expect(await t.jobs()).toEqual([]);
    expect(await isInstalled(other)).toBe(false);
  });

  test("-C names another config, which a flag beats", async () => {
    const [t, other] = [await setUp(subject), testDatabase()];
    await t.add("greet");
    const base = { worker: { ...other.options, taskDirectory: "jobs" } };
    const files = {
      "jobs/greet.js": TASK,
      "graphile.config.js": "throw new Error('must not be loaded');",
      "other.mjs": `export default { extends: [${JSON.stringify(base)}] };`,
    };
    const tuning = ["-j", "2", "-m", "3", "--poll-interval", "500", "--no-prepared-statements"];
    await succeed(["-C", "other.mjs", "--schema", t.schema, "--once", ...tuning], files);
    expect(await t.jobs()).toEqual([]);
    expect(await isInstalled(other)).toBe(false);
  });

  test("--cleanup does the listed chores, and keeps the names of the tasks it has", async () => {
    const t = await setUp(subject);
    await t.add("greet");
    await t.add("retired", {}, { queueName: "q" });
    await t.query("update @schema._private_jobs set attempts = max_attempts");
    const chores = "DELETE_PERMAFAILED_JOBS,GC_TASK_IDENTIFIERS";
    await succeed([...flagsFor(t), "--cleanup", chores], { "tasks/greet.js": TASK });
    expect(await t.jobs()).toEqual([]);
    expect(await t.query("select identifier from @schema._private_tasks")).toEqual([
      { identifier: "greet" },
    ]);
    expect(await t.query("select from @schema._private_job_queues")).toHaveLength(1);
  });

  test.each([
    [["--cleanup", "EVERYTHING"], /EVERYTHING/],
    [["--once", "--schema-only"], /--schema-only/],
    [["--once", "-C", "missing.js"], /missing\.js/],
  ])("%j is refused", async (args, cause) => {
    const flags = [...flagsFor(testDatabase()), ...args];
    const { code, stderr } = await start(flags, { "tasks/greet.js": TASK }).exited;
    expect(code).toBeGreaterThan(0);
    expect(stderr).toMatch(cause);
  });

  test("--crontab names the crontab, and the PG variables the database", async () => {
    const t = await setUp(subject);
    const url = new URL(t.connectionString);
    const env = {
      PGHOST: url.hostname,
      PGPORT: url.port,
      PGUSER: decodeURIComponent(url.username),
      PGPASSWORD: decodeURIComponent(url.password),
      PGDATABASE: url.pathname.slice(1),
    };
    const files = {
      "tasks/greet.js": TASK,
      crontab: "0 0 1 1 * greet ?id=usual",
      schedule: "0 0 1 1 * greet ?id=named",
    };
    start(["-s", t.schema, "--crontab", "schedule"], files, env);
    const known = () => t.query("select identifier from @schema._private_known_crontabs");
    await until(async () => (await known()).length > 0);
    expect(await known()).toEqual([{ identifier: "named" }]);
  });
});

describe.each([
  { ...LIBRARIES[0], specifier: "graphile-worker-018" },
  { ...LIBRARIES[1], specifier: "howdah" },
])("a program that runs $name", (subject) => {
  test("hears of SIGTERM, finishes its job and ends", async () => {
    const t = await setUp(subject);
    await t.add("task");
    const program = projectFile("test/compat/fixtures/until-signal.js");
    const args = [program, subject.specifier, t.connectionString, t.schema];
    const child = startProcess(process.execPath, args);
    await child.printed(/job started/);
    child.signal("SIGTERM");
    const { stdout } = await child.exited;
    expect(stdout.trim().split("\n")).toEqual([
      "job started",
      "gracefulShutdown SIGTERM",
      "job:success",
      "pool:release",
    ]);
    expect(await t.jobs()).toEqual([]);
  });
});
