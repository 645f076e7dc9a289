import { runMigrations as installStock } from "graphile-worker-018";
import { runMigrations } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { testDatabase } from "../support/database.ts";
import { startNode } from "../support/nodes.ts";
import { cure, databaseOf, diagnose, HOSTILE, newLogin, newOwner, openClient } from "./support.ts";

/** The check has just this finding, and none once its cure has run. */
async function expectCured(db, check, expected, options = {}) {
  const report = await diagnose(db, options);
  expect([report.codes(check), report.unfinished]).toEqual([[expected], []]);
  await cure(db, report.check(check).findings[0]);
  expect((await diagnose(db, options)).codes(check)).toEqual([]);
  return report;
}

describe("privileges", () => {
  test("a stranger, and a member that does not inherit", async () => {
    const db = testDatabase();
    const owner = await newOwner(db, runMigrations);
    const stranger = await newLogin(db, "", HOSTILE);
    const report = await expectCured(stranger, "privileges", "problem not-owner");
    expect(report.check("due-jobs").status).toBe("skipped");
    const member = await newLogin(db, `noinherit in role ${owner.role}`);
    await expectCured(member, "privileges", "problem membership-not-inherited");
  });

  test("grants do not get past row security, and BYPASSRLS does", async () => {
    const db = testDatabase();
    await newOwner(db, runMigrations);
    const login = await newLogin(db);
    await db.query(`grant usage on schema @schema to ${login.role};
      grant all on all tables in schema @schema to ${login.role}`);
    expect((await diagnose(login)).finding("not-owner")).toMatchObject({
      severity: "problem",
      message: expect.stringContaining("Row security hides"),
    });
    await db.query(`alter role ${login.role} bypassrls`);
    await expectCured(login, "privileges", "warning not-owner");
  });

  test("a superuser's queue is handed over, and the superuser is never granted", async () => {
    const db = testDatabase();
    await installStock(db.options);
    const login = await newLogin(db);
    await expectCured(login, "privileges", "problem not-owner");
    await runMigrations(login.options);
    const memberships = "select from pg_auth_members where member = $1::regrole";
    expect(await db.query(memberships, [login.role])).toEqual([]);
  });

  test("an owner that is shut out of its own tables or schema", async () => {
    const db = testDatabase();
    const owner = await newOwner(db, runMigrations);
    await db.query("alter table @schema._private_jobs force row level security");
    await expectCured(owner, "privileges", "problem row-security-forced");
    await db.query(`revoke delete on @schema._private_jobs from ${owner.role}`);
    await expectCured(owner, "privileges", "problem privileges-revoked");
    await db.query(`revoke create on schema @schema from ${owner.role}`);
    await expectCured(owner, "privileges", "warning cannot-create-objects");
    await db.query(`revoke usage on schema @schema from ${owner.role}`);
    await expectCured(owner, "privileges", "problem cannot-use-schema");
    await db.query(`alter table @schema._private_jobs force row level security;
      create policy some_jobs on @schema._private_jobs using (priority = 0)`);
    expect((await diagnose(owner)).codes("privileges")).toEqual(["warning row-security-policies"]);
  });

  test("a login that cannot create the schema", async () => {
    const login = await newLogin(testDatabase());
    await expectCured(login, "privileges", "problem cannot-create-schema");
    await runMigrations(login.options);
  });

  test("Howdah's objects in the hands of another login", async () => {
    const db = testDatabase();
    const owner = await newOwner(db, runMigrations);
    const blue = await newLogin(db, `in role ${owner.role}`);
    const green = await newLogin(db, `in role ${owner.role}`);
    await db.query(`alter table @schema.howdah_nodes owner to ${blue.role}`);
    expect((await diagnose(blue)).codes("privileges")).toEqual(["warning objects-owned-by-other"]);
    const report = await diagnose(green);
    expect(report.codes("privileges")).toEqual(["problem objects-owned-by-other"]);
    expect(report.finding("objects-owned-by-other")).toMatchObject({
      cure: expect.stringContaining(blue.name),
      commands: [{ language: "shell", text: `howdah --schema-only --schema ${db.schema}` }],
    });
    await cure(blue, report.finding("objects-owned-by-other"));
    expect((await diagnose(green)).codes("privileges")).toEqual([]);
  });
});

test("timeouts are named with their source, and do not stop the doctor", async () => {
  const db = testDatabase();
  const owner = await newOwner(db, runMigrations);
  await db.query(`alter role ${owner.role} set statement_timeout = '250ms';
    alter role ${owner.role} set idle_in_transaction_session_timeout = '1s';
    alter database ${databaseOf(db)} set lock_timeout = '2s'`);
  onTestFinished(() => db.query(`alter database ${databaseOf(db)} reset all`));
  const report = await diagnose(owner);
  const { findings } = report.check("timeouts");
  expect([report.ok, ...findings.map(({ message }) => message.split(".")[0])]).toEqual([
    true,
    "idle_in_transaction_session_timeout is 1s, set for the role",
    "lock_timeout is 2s, set for the database",
    "statement_timeout is 250ms, set for the role",
  ]);
  for (const finding of findings) await cure(owner, finding);
  expect((await diagnose(owner)).codes("timeouts")).toEqual([]);
});

test("transactions that are read-only by default", async () => {
  const db = testDatabase();
  const owner = await newOwner(db, runMigrations);
  await db.query(`alter role ${owner.role} set default_transaction_read_only = on`);
  await expectCured(owner, "writable", "problem read-only-by-default");
});

describe("the connection budget", () => {
  test("five suffice for a node, unless other clients take some", async () => {
    const db = testDatabase();
    const owner = await newOwner(db, runMigrations, "connection limit 5");
    expect((await diagnose(owner)).codes("budget")).toEqual(["warning connections-tight"]);
    await openClient(owner);
    await expectCured(owner, "budget", "problem connections-too-few");
  });

  test("counts the live nodes, against the database's limit and the server's", async () => {
    const db = testDatabase();
    const owner = await newOwner(db, runMigrations);
    await db.query(`
      insert into @schema.howdah_nodes (id, hostname, pid, version, slots, threads, lease_timeout, is_dead)
      select n, 'host', n, '1', 1, 1, '1 hour', n > 3 from generate_series(1, 5) as n;
      alter database ${databaseOf(db)} connection limit 22`);
    onTestFinished(() => db.query(`alter database ${databaseOf(db)} connection limit -1`));
    const options = { maxPoolSize: 4 };
    const report = await expectCured(owner, "budget", "warning connections-tight", options);
    expect(report.finding("connections-tight").message).toMatch(/database.* 27 that 3 nodes/);
    const { findings } = (await diagnose(owner, { maxPoolSize: 9_000 })).check("budget");
    expect(findings.at(-1).cure).toContain("max_connections");
  });

  test("a running node's connections are not counted twice", async () => {
    const db = testDatabase();
    const owner = await newOwner(db, runMigrations, "connection limit 9");
    await startNode(owner, { maxPoolSize: 4 });
    const report = await diagnose(owner, { maxPoolSize: 4 });
    expect(report.check("budget").summary).toMatch(/^1 node running.* open 9 .* leave 9\.$/);
    expect(report.codes("budget")).toEqual([]);
  });

  test("a login with one connection gets a report, and one with none the reason", async () => {
    const db = testDatabase();
    const login = await newLogin(db, "connection limit 1");
    const report = await diagnose(login);
    expect(report.codes("budget")).toEqual(["problem connections-too-few"]);
    expect(report.unfinished).toEqual(["listen"]);
    await db.query(`alter role ${login.role} connection limit 0`);
    expect((await diagnose(login)).codes("connection")).toEqual(["problem connections-exhausted"]);
  });
});
