import { createServer } from "node:net";

import { runMigrations } from "howdah";
import { expect, onTestFinished, test } from "vitest";

import { testDatabase } from "../support/database.ts";
import { tempFolder } from "../support/files.ts";
import { freePort, proxied } from "../support/network.ts";
import { flagsFor, howdah } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { cure, diagnose, HOSTILE, newOwner, PASSWORD, through } from "./support.ts";

const doctor = (args, options?) => howdah(["doctor", ...args], options).exited;

test("a healthy queue passes, with these public names", async () => {
  const db = await testQueue();
  const cwd = tempFolder({
    "graphile.config.mjs": `export default { worker: { schema: "${db.schema}" } };`,
  });
  const env = { DATABASE_URL: db.connectionString, HOWDAH_SCHEMAA: "misspelt" };
  const { code, stdout, stderr } = await doctor(["--json"], { cwd, env });
  expect([code, stderr]).toEqual([0, expect.stringContaining("HOWDAH_SCHEMAA")]);

  const report = JSON.parse(stdout);
  expect(Object.keys(report)).toEqual(["ok", "problems", "warnings", "checks"]);
  expect(Object.keys(report.checks[0])).toEqual(["name", "status", "summary", "findings"]);
  expect(Object.fromEntries(report.checks.map(({ name, status }) => [name, status]))).toEqual({
    connection: "ok",
    writable: "ok",
    schema: "ok",
    restore: "ok",
    privileges: "ok",
    budget: "ok",
    pooler: "ok",
    timeouts: "ok",
    locks: "ok",
    indexes: "ok",
    bloat: "ok",
    snapshots: "ok",
    "due-jobs": "ok",
    listen: "ok",
    redis: "skipped",
    threads: "ok",
    // That depends on the machine's cgroup.
    memory: expect.stringMatching(/ok|warning/),
  });
});

test("warnings exit with 0, and show neither a payload nor a raw name", async () => {
  const db = await testQueue();
  await db.add({ task: `${HOSTILE}\nforged`, payload: { secret: "in-the-payload" } });
  const env = { NODE_OPTIONS: "--max-old-space-size=2048" };
  const { code, stdout } = await doctor([...flagsFor(db), "--thread-memory", "64MB"], { env });
  expect(code).toBe(0);
  expect(stdout).toMatch(/Warning: No Howdah node is running.*forged/);
  expect(stdout).toMatch(/--max-old-space-size overrides --thread-memory.*2,048 MB.*64 MB/);
  expect(stdout).toMatch(/0 problems and \d warnings\.\n$/);
  expect(stdout).not.toContain("\u001b");
  expect(stdout).not.toContain("in-the-payload");
});

test("an unreachable database exits with 1, without a stack or the password", async () => {
  const url = `postgres://app:${PASSWORD}@127.0.0.1:${await freePort()}/app`;
  const { code, stdout, stderr } = await doctor(["-c", url]);
  expect([code, stderr]).toEqual([1, ""]);
  expect(stdout).toMatch(/Problem: Cannot connect to PostgreSQL.*\n +Cure: Check the host/);
  expect(stdout).toMatch(/^ok +threads/m);
  expect(stdout).not.toContain(PASSWORD);
});

test("a refused login, a wrong name and a silent server each get their own finding", async () => {
  const db = testDatabase();
  const silent = createServer((socket) => socket.resume()).listen(await freePort(), "127.0.0.1");
  onTestFinished(() => void silent.close());
  const causeOf = async (changes, thresholds?) =>
    (await diagnose(through(db, changes), {}, thresholds)).codes("connection");
  expect(await causeOf({ username: "nobody_at_all" })).toEqual(["problem login-refused"]);
  expect(await causeOf({ pathname: "nowhere" })).toEqual(["problem database-missing"]);
  const host = `127.0.0.1:${silent.address().port}`;
  expect(await causeOf({ host }, { connectMs: 200 })).toEqual(["problem database-unreachable"]);
});

test("a server that falls silent halfway costs one deadline", async () => {
  const { proxy, db } = await proxied(await testQueue());
  proxy.intercept((request) => (request.includes("pg_locks") ? "lose-silently" : "pass"));
  const report = await diagnose(db, {}, { statementMs: 1_000 });
  expect(report.codes("connection")).toEqual(["problem connection-lost"]);
  expect([report.check("schema").status, report.check("listen").status]).toEqual(["ok", "skipped"]);
});

test("it changes nothing, and needs no third connection", async () => {
  const db = await testQueue({ install: async () => {} });
  const owner = await newOwner(db, runMigrations, "connection limit 2");
  await db.add({}, { queue: "q" });
  await db.query(`drop index @schema.howdah_jobs_locked; delete from @schema.howdah_function_sets`);
  const contents = async () => {
    const relations = await db.query(
      `select xmin::text, relname, relkind from pg_class
       where relnamespace = $1::regnamespace order by relname`,
      [db.quoted],
    );
    const read = ({ relname }) =>
      db.query(`select xmin::text, xmax::text, * from @schema.${relname}`);
    const withRows = relations.filter(({ relkind }) => "rS".includes(relkind));
    const functions = await db.query("select count(*) from pg_proc");
    return { relations, functions, rows: await Promise.all(withRows.map(read)) };
  };
  const before = await contents();
  const { proxy, db: watched } = await proxied(owner);
  let peak = 0;
  proxy.intercept(() => ((peak = Math.max(peak, proxy.connections().length)), "pass"));
  const report = await diagnose(watched);
  expect([report.unfinished, report.check("listen").status, peak]).toEqual([[], "ok", 2]);
  expect(await contents()).toEqual(before);
});

test("an absent schema stays absent until its cure is run, whatever its name", async () => {
  const db = testDatabase({ schema: HOSTILE });
  const report = await diagnose(db);
  expect([report.ok, report.codes("schema")]).toEqual([true, ["warning schema-missing"]]);
  expect(report.unfinished).toEqual([]);
  const strict = await diagnose(db, { noMigrate: true });
  expect(strict.codes("schema")).toEqual(["problem schema-missing"]);
  expect(await db.query("select from pg_namespace where nspname = $1", [db.schema])).toEqual([]);

  await cure(db, report.finding("schema-missing"));
  await db.query("alter table @schema._private_jobs set (autovacuum_enabled = off)");
  await cure(db, (await diagnose(db)).finding("autovacuum-off"));
  const after = await diagnose(db);
  expect([after.codes("schema"), after.codes("bloat")]).toEqual([[], []]);
});
