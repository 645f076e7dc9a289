import { join } from "node:path";
import { pathToFileURL } from "node:url";

import { run as runStock, runMigrations as installStock } from "graphile-worker-018";
import { describe, expect, onTestFinished, test } from "vitest";

import { buildRelease, hasReleasedCommit } from "../../dev/release.js";
import { recordingLogger, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";
import { cure, diagnose, openClient } from "./support.ts";

const AN_HOUR_AGO = new Date(Date.now() - 3_600_000);
const quietly = (install) => (options) => install({ ...options, logger: recordingLogger().logger });

function addMany(db, task, count) {
  return db.query(`
    with task as (insert into @schema._private_tasks (identifier) values ('${task}') returning id)
    insert into @schema._private_jobs (task_id) select id from task, generate_series(1, ${count})`);
}

describe("the schema", () => {
  test("graphile-worker's alone", async () => {
    const db = await testQueue({ install: quietly(installStock) });
    await db.add({ task: "waiting" });
    const report = await diagnose(db);
    expect([report.ok, report.unfinished]).toEqual([true, []]);
    expect(["schema", "indexes", "due-jobs"].flatMap(report.codes)).toEqual([
      "warning schema-not-adopted",
      "warning index-missing",
      "warning no-live-node",
    ]);
    await cure(db, report.finding("index-missing"));
    expect(["schema", "indexes"].flatMap((await diagnose(db)).codes)).toEqual([]);
  });

  test.runIf(hasReleasedCommit())("the first release's", { timeout: 180_000 }, async () => {
    const released = await import(pathToFileURL(join(buildRelease(), "dist/index.js")).href);
    const db = await testQueue({ install: quietly(released.runMigrations) });
    await db.add({ task: "waiting" });
    const report = await diagnose(db);
    expect([report.codes("schema"), report.unfinished]).toEqual([["warning schema-outdated"], []]);
    expect(report.codes("due-jobs")).toEqual(["warning no-live-node"]);
    await cure(db, report.finding("schema-outdated"));
    expect((await diagnose(db)).codes("schema")).toEqual([]);
  });

  test("a revision that is too new or too old", async () => {
    const db = await testQueue();
    await db.query("insert into @schema.migrations (id) values (21)");
    expect((await diagnose(db)).codes("schema")).toEqual(["warning schema-newer"]);
    await db.query("update @schema.migrations set breaking = true where id = 21");
    expect((await diagnose(db)).codes("schema")).toEqual(["problem schema-refused"]);
    await db.query("delete from @schema.migrations where id > 15");
    expect((await diagnose(db)).codes("schema")).toEqual(["problem schema-too-old"]);
  });
});

test("a locked jobs table is named, and the other checks go on", async () => {
  const db = await testQueue();
  const other = await openClient(db);
  await other("begin; lock table @schema._private_jobs");
  const report = await diagnose(db, {}, { lockMs: 50 });
  expect(report.codes("locks")).toEqual(["problem table-locked"]);
  expect(report.unfinished).toEqual(["restore", "bloat", "due-jobs"]);
  await cure(db, report.finding("table-locked"));
  await db.jobs();
  expect((await diagnose(db)).ok).toBe(true);
});

test("indexes that are missing, being built, or left invalid", async () => {
  const db = await testQueue();
  await db.query("drop index @schema.jobs_main_index, @schema.jobs_no_queue_index");
  for (const finding of (await diagnose(db)).check("indexes").findings) await cure(db, finding);

  const [reader, builder] = [await openClient(db), await openClient(db)];
  await reader("begin isolation level repeatable read; select 1");
  const build = builder("reindex index concurrently @schema.howdah_jobs_locked").catch(() => {});
  const waiting = "pg_stat_progress_create_index where datname = current_database()";
  await until(() => db.count(`${waiting} and phase = 'waiting for old snapshots'`));
  expect((await diagnose(db)).codes("indexes")).toEqual(["warning index-building"]);
  await db.query(`select pg_cancel_backend(pid) from ${waiting}`);
  await Promise.all([build, reader("commit")]);
  await cure(db, (await diagnose(db)).finding("index-invalid"));
  expect((await diagnose(db)).codes("indexes")).toEqual([]);

  await db.query(`update pg_index set indisvalid = false
    where indexrelid = '@schema.howdah_jobs_by_task'::regclass`);
  const report = await diagnose(db);
  expect(report.unfinished).toEqual([]);
  await cure(db, report.finding("index-invalid"));
  expect((await diagnose(db)).codes("indexes")).toEqual([]);
});

test("what a restore leaves: an empty ledger, and a sequence behind its table", async () => {
  const db = await testQueue();
  await db.add({});
  await db.query("truncate @schema.migrations; alter table @schema._private_jobs alter id restart");
  const report = await diagnose(db);
  expect(report.codes("restore")).toEqual(["problem ledger-empty", "problem sequence-behind"]);
  for (const finding of report.check("restore").findings) await cure(db, finding);
  expect((await diagnose(db)).codes("restore")).toEqual([]);
});

describe("due jobs", () => {
  test("of a task that the live nodes lack, behind another's backlog", async () => {
    const db = await testQueue();
    const held = gate();
    onTestFinished(held.open);
    await addMany(db, "send_email", 20_000);
    await startNode(db, { taskList: { send_email: () => held.opened } });
    const tomorrow = new Date(Date.now() + 86_400_000);
    await db.add({ task: "fresh" }, { task: "later", runAt: tomorrow });
    await db.add(times(3, () => ({ task: "send_emial", runAt: AN_HOUR_AGO, priority: 9 })));
    await db.add({ task: "always", runAt: "-infinity" });
    const { findings } = (await diagnose(db)).check("due-jobs");
    expect(findings).toMatchObject([
      { severity: "problem", message: expect.stringContaining('"always"') },
      {
        severity: "problem",
        message: expect.stringMatching(/"send_emial", which has 3 due jobs.* 60 minutes/),
        cure: expect.stringContaining('"send_email"'),
      },
      { severity: "warning", message: expect.stringContaining('"fresh"') },
    ]);
  });

  test("are only a warning while graphile-worker runs, and none if it holds the task", async () => {
    const db = await testQueue();
    await startNode(db);
    const [started, held] = [gate(), gate()];
    const stock = await quietly(runStock)({
      ...db.options,
      noHandleSignals: true,
      taskList: { theirs: () => (started.open(), held.opened) },
    });
    onTestFinished(() => (held.open(), stock.stop()));
    await db.add({ task: "nobodys", runAt: AN_HOUR_AGO });
    await until(async () => (await db.connections()).some(({ query }) => /^LISTEN/.test(query)));
    expect((await diagnose(db)).codes("due-jobs")).toEqual(["warning task-without-node"]);
    await db.add(times(2, () => ({ task: "theirs", runAt: AN_HOUR_AGO })));
    await started.opened;
    expect((await diagnose(db)).codes("due-jobs")).toEqual(["warning task-without-node"]);
  });
});
