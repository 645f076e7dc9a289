import { writeFileSync } from "node:fs";
import { join } from "node:path";

import pg from "pg";
import { afterAll, beforeAll, expect, test } from "vitest";

import { startPostgres } from "../../dev/postgres.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { cure, diagnose, HOSTILE, newLogin, openClient } from "./support.ts";

// Other tests' transactions would show as old snapshots, and hold vacuum back.
let server;
beforeAll(async () => {
  const settings = { fsync: "off", max_prepared_transactions: "2", wal_level: "logical" };
  server = await startPostgres({ settings: { ...settings, autovacuum_naptime: "1h" } });
});
afterAll(() => server.remove());

const ownQueue = () => testQueue({ url: server.url });
const AT_ONCE = { snapshotSeconds: 0, snapshotTransactions: 0 };

async function expectCured(db, check, code, thresholds) {
  const report = await until(async () => {
    const each = await diagnose(db, {}, thresholds);
    return each.finding(code) && each;
  });
  expect(report.codes(check)).toEqual([`warning ${code}`]);
  await cure(db, report.finding(code));
  await until(async () => !(await diagnose(db, {}, thresholds)).finding(code));
}

test("dead rows, and the space that they leave", async () => {
  const db = await ownQueue();
  const churn = async (kept) => {
    // A session reports its counts when it ends, at the latest.
    const client = new pg.Client(db.connectionString);
    await client.connect();
    await client.query(
      db.render(`insert into @schema._private_jobs (task_id) select 1 from generate_series(1, 5000);
        delete from @schema._private_jobs where id <= (select max(id) - ${kept} from @schema._private_jobs)`),
    );
    await client.end();
  };
  await churn(1);
  await expectCured(db, "bloat", "dead-rows", { deadRows: 1_000 });
  await expectCured(db, "bloat", "table-bloated", { bloatBytes: 300_000 });
  await churn(0);
  await expectCured(db, "bloat", "dead-rows", { deadRows: 1_000 });
  await expectCured(db, "bloat", "indexes-bloated", { bloatBytes: 300_000 });
});

test("an old transaction, which an ordinary login sees too, and never its statement", async () => {
  const db = await ownQueue();
  const other = await openClient(db);
  await other("begin isolation level repeatable read; select 'in-the-payload'");
  expect((await diagnose(db)).codes("snapshots")).toEqual([]);
  expect(JSON.stringify(await diagnose(db, {}, AT_ONCE))).not.toContain("in-the-payload");
  await expectCured(await newLogin(db), "snapshots", "old-transaction", AT_ONCE);
});

test("a prepared transaction", async () => {
  const db = await ownQueue();
  const other = await openClient(db);
  await other(`begin; lock table @schema._private_tasks in share mode;
    prepare transaction ${pg.escapeLiteral(HOSTILE)}`);
  expect((await diagnose(db, {}, { lockMs: 50 })).finding("table-locked").message).toMatch(
    /^A prepared transaction/,
  );
  await cure(db, (await diagnose(db, {}, AT_ONCE)).finding("old-prepared-transaction"));
  expect(["snapshots", "locks"].flatMap((await diagnose(db, {}, AT_ONCE)).codes)).toEqual([]);
});

test("a replication slot that nobody reads", async () => {
  const db = await ownQueue();
  await db.query("select pg_create_logical_replication_slot('forgotten', 'pgoutput')");
  await expectCured(db, "snapshots", "old-replication-slot", AT_ONCE);
});

// Last, as the server takes no writes afterwards.
test("a standby", async () => {
  const db = await testQueue({ url: server.url, isKept: true });
  await server.stop();
  writeFileSync(join(server.dataFolder, "standby.signal"), "");
  await server.start();
  const report = await diagnose(db);
  expect([report.codes("writable"), report.unfinished]).toEqual([
    ["problem server-is-standby"],
    [],
  ]);
});
