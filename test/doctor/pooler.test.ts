import { chmodSync } from "node:fs";
import { join } from "node:path";

import { runMigrations } from "howdah";
import { expect, inject, test } from "vitest";

import { testDatabase } from "../support/database.ts";
import { tempFolder } from "../support/files.ts";
import { freePort } from "../support/network.ts";
import { startProcess } from "../support/nodes.ts";
import { describeWithProgram } from "../support/programs.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { cure, diagnose, newOwner, PASSWORD, through } from "./support.ts";

const BRIEFLY = { notificationMs: 200 };

test("--listen-connection that is wrong", async () => {
  const db = await testQueue();
  const elsewhere = await diagnose(db, { listenConnection: inject("databaseUrl") }, BRIEFLY);
  expect(elsewhere.finding("listen-unheard").message).toContain("another database");
  const listenConnection = through(db, { port: await freePort() }).connectionString;
  expect((await diagnose(db, { listenConnection })).codes("listen")).toEqual([
    "problem listen-failed",
  ]);
});

describeWithProgram("pgbouncer", "behind PgBouncer", (pgbouncer) => {
  async function pooled(owner, settings) {
    const direct = new URL(owner.connectionString);
    const port = await freePort();
    const folder = tempFolder({
      "pgbouncer.ini": `[databases]
* = host=${direct.hostname} port=${direct.port || 5432} user=${owner.name} password=${PASSWORD}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
${settings}`,
    });
    chmodSync(folder, 0o755);
    const user = process.getuid() === 0 ? ["-u", "nobody"] : [];
    await startProcess(pgbouncer, [...user, join(folder, "pgbouncer.ini")]).printed(/process up/);
    return through(owner, { host: `127.0.0.1:${port}` });
  }
  const newQueue = () => newOwner(testDatabase(), runMigrations);

  test.each([0, 1])("in transaction mode, with round robin %i", async (roundRobin) => {
    const owner = await newQueue();
    const db = await pooled(owner, `pool_mode = transaction\nserver_round_robin = ${roundRobin}`);
    expect(["pooler", "listen"].flatMap((await diagnose(db)).codes)).toEqual([
      "warning pooler-prepared-statements",
      "warning listen-unheard",
    ]);
    const flags = { noPreparedStatements: true, listenConnection: owner.connectionString };
    const report = await diagnose(db, flags);
    // No timeout of the doctor's own is left on the pooler's connections.
    expect(["pooler", "listen", "timeouts"].flatMap(report.codes)).toEqual([]);
    const stillPooled = await diagnose(db, { listenConnection: db.connectionString }, BRIEFLY);
    expect(stillPooled.codes("listen")).toEqual(["warning listen-unheard"]);
  });

  test("the settings that a node cannot change through it", async () => {
    const owner = await newQueue();
    await owner.query(`alter role ${owner.role} set statement_timeout = '5s';
      alter role ${owner.role} set default_transaction_isolation = serializable`);
    const db = await pooled(owner, "pool_mode = transaction");
    const report = await diagnose(db);
    await cure(db, report.finding("timeout-through-pooler"));
    await cure(db, report.finding("pooler-isolation"));
    const sessions = `from pg_stat_activity where usename = '${owner.name}'`;
    await until(async () => !(await db.query(`select pg_terminate_backend(pid) ${sessions}`))[0]);
    const after = await diagnose(db, { noPreparedStatements: true });
    expect(["connection", "pooler", "timeouts"].flatMap(after.codes)).toEqual([]);
  });

  test("in session mode, LISTEN works", async () => {
    const report = await diagnose(await pooled(await newQueue(), "pool_mode = session"));
    expect(report.check("pooler").summary).toContain("a session of its own");
    expect(report.check("listen").status).toBe("ok");
  });

  test("in statement mode, nothing does", async () => {
    const report = await diagnose(await pooled(await newQueue(), "pool_mode = statement"));
    expect(report.codes("connection")).toEqual(["problem pooler-refused"]);
  });
});
