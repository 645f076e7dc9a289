import * as stock016 from "graphile-worker-016";
import * as stock017 from "graphile-worker-017";
import * as stock018 from "graphile-worker-018";
import * as ours from "howdah";
import { runMigrations, runOnce } from "howdah";
import pg from "pg";
import { describe, expect, onTestFinished, test } from "vitest";

import { testDatabase, uniqueName } from "../support/database.ts";
import {
  flagsFor,
  howdah,
  recordingLogger,
  spawnNode,
  spawnStock,
  startNode,
} from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

const stockVersions = { "0.16": stock016, "0.17": stock017, "0.18": stock018 };
const { logger } = recordingLogger();

/** Adds and runs a plain, a queued and a keyed job with one library. */
async function expectToWork(library, options) {
  const ran = [];
  const utils = await library.makeWorkerUtils({ ...options, logger });
  await utils.addJob("work", { n: 1 });
  await utils.addJob("work", { n: 2 }, { queueName: "q" });
  await utils.addJob("work", { n: 0 }, { jobKey: "k" });
  await utils.addJob("work", { n: 3 }, { jobKey: "k" });
  await utils.release();
  await library.runOnce({ ...options, logger, taskList: { work: ({ n }) => void ran.push(n) } });
  expect(ran).toEqual([1, 2, 3]);
}

describe("beside graphile-worker", () => {
  test.each(["0.17", "0.18"])("%s runs on our install", async (version) => {
    const queue = await testQueue();
    await expectToWork(stockVersions[version], queue.options);
  });

  test.each(Object.keys(stockVersions))(
    "we run on the install of %s, and leave it",
    async (version) => {
      const db = testDatabase();
      const theirs = () =>
        db.query(
          `select proname::text as name, prosrc as source from pg_proc
         where pronamespace = $1::regnamespace and proname not like 'howdah%'
         union all select id::text, ts::text from @schema.migrations order by 1`,
          [db.quoted],
        );
      await stockVersions[version].runMigrations({ ...db.options, logger });
      const before = await theirs();
      await expectToWork(ours, db.options);
      expect(await theirs()).toEqual(before);
      await expectToWork(stockVersions[version], db.options);
    },
  );

  test("0.18 upgrades an install of 0.16 that we have used", async () => {
    const db = testDatabase();
    await stock016.runMigrations({ ...db.options, logger });
    await expectToWork(ours, db.options);
    await expectToWork(stock018, db.options);
    await expectToWork(ours, db.options);
  });

  test("ten nodes start together on an empty database", async () => {
    for (let round = 0; round < 4; round++) {
      const db = testDatabase();
      const options = { ...db.options, logger };
      // A stock node may lose such a race, as it may against its own kind.
      const stockStarts = times(4, () => stock018.runMigrations({ ...options }).catch(() => {}));
      await Promise.all([...stockStarts, ...times(6, () => runMigrations(options))]);
      expect(await db.query("select count(*)::integer from @schema.migrations")).toEqual([
        { count: 20 },
      ]);
      await expectToWork(ours, db.options);
      await expectToWork(stock018, db.options);
    }
  });

  test("two of our processes and two stock ones share a queue", async () => {
    const queue = await testQueue();
    const stock = times(2, () => spawnStock(queue, ["-j", "4", "--poll-interval", "100"]));
    const nodes = await Promise.all(times(2, () => spawnNode(queue, ["-j", "4"])));
    await Promise.all(stock.map((node) => node.printed(/looking for jobs/)));
    const queueOf = (n) => (n % 3 === 0 ? `q${n % 60}` : undefined);
    await queue.add(times(4500, (name) => ({ name, queue: queueOf(name), sleepMs: 3 })));
    await queue.drained(50_000);

    const journal = queue.journal().sort((a, b) => a.at - b.at);
    const starts = journal.filter(({ event }) => event === "start");
    expect(starts.map(({ name }) => name).sort((a, b) => a - b)).toEqual(times(4500, (n) => n));
    for (const { pid } of [...stock, ...nodes]) {
      expect(starts.filter((entry) => entry.pid === pid).length).toBeGreaterThan(100);
    }
    for (const name of times(20, (n) => queueOf(n * 3))) {
      const events = journal.filter((entry) => queueOf(entry.name) === name);
      const inTurn = events.filter(({ event }) => event === "start").flatMap(({ id }) => [id, id]);
      expect(events.map(({ id }) => id)).toEqual(inTurn);
    }
  });
});

describe("revisions", () => {
  const addRevision = (db, breaking) =>
    db.query("insert into @schema.migrations (id, breaking) values (21, $1)", [breaking]);

  test("a newer one gets a warning", async () => {
    const queue = await testQueue();
    await addRevision(queue, false);
    expect((await startNode(queue)).logged(/revision 21/)).toMatchObject([{ level: "warning" }]);
  });

  test("a breaking one ends a running node, and stops a new one, with code 57", async () => {
    const queue = await testQueue();
    const node = await spawnNode(queue);
    await queue.add({ waitFor: "go" });
    await queue.seen("start");
    await addRevision(queue, true);
    await queue.query(`notify "worker:migrate", '{"migrationNumber":21,"breaking":true}'`);
    expect((await howdah([...flagsFor(queue), "--schema-only"]).exited).code).toBe(57);
    queue.open("go");
    expect(await node.exited).toMatchObject({
      code: 57,
      stderr: expect.stringMatching(/breaking/),
    });
    expect(await queue.jobs()).toEqual([]);
  });

  test("an old one is refused, with the command that upgrades it", async () => {
    const db = testDatabase();
    await db.query(`
      create schema @schema;
      create table @schema.migrations as
        select generate_series(1, 10) as id, now() - interval '1 year' as ts`);
    await expect(runMigrations(db.options)).rejects.toThrow(
      /revision 10.*npx graphile-worker@0.18 --schema-only/,
    );
  });
});

test("an edited migration is refused", async () => {
  const queue = await testQueue();
  await queue.query("update @schema.howdah_migrations set hash = 'other' where id = 1");
  await expect(runMigrations(queue.options)).rejects.toThrow(/0001_\w+\.sql.*hash differs/);
});

test("migrations from a newer Howdah are left alone", async () => {
  const queue = await testQueue();
  await queue.query("insert into @schema.howdah_migrations values (9999, 'newer', 'hash')");
  await expectToWork(ours, queue.options);
});

test("noMigrate only checks", async () => {
  const db = testDatabase();
  const options = { ...db.options, logger, noMigrate: true, taskList: {} };
  await expect(runOnce(options)).rejects.toThrow(/not up to date.*howdah --schema-only/);
  expect(await db.query("select from pg_namespace where nspname = $1", [db.schema])).toEqual([]);
  await runMigrations(db.options);
  await runOnce(options);
});

test("an index is built without holding up writers", async () => {
  const db = testDatabase();
  await stock018.runMigrations({ ...db.options, logger });
  const writer = await db.pool.connect();
  await writer.query(`begin; select ${db.quoted}.add_job('work')`);
  const log = recordingLogger();
  const migrations = times(3, () => runMigrations({ ...db.options, logger: log.logger }));
  await until(() => log.logged(/Building the index/).length > 0);
  await db.query("insert into @schema._private_jobs (task_id) values (1)");
  await writer.query("commit");
  writer.release();
  await Promise.all(migrations);

  const indexes = await db.query(
    `select indisvalid from pg_index join pg_class on oid = indexrelid
     where relnamespace = $1::regnamespace and relname like 'howdah_jobs%'`,
    [db.quoted],
  );
  expect(indexes).toEqual(times(5, () => ({ indisvalid: true })));
});

test.each([`Mixed Case`, `a"b'c\\ $$ $body$ %s $1 @schema\n-- ;`, "éléphant🐘"])(
  "the schema may be named %j",
  async (name) => {
    const db = testDatabase({ schema: uniqueName(name) });
    await expectToWork(ours, db.options);
  },
);

describe("a role", () => {
  async function createRole(db) {
    const role = uniqueName("role");
    await db.query(`create role ${role} login password 'secret'`);
    onTestFinished(() => db.query(`drop owned by ${role} cascade; drop role ${role}`));
    const url = new URL(db.connectionString);
    Object.assign(url, { username: role, password: "secret" });
    return {
      role: pg.escapeIdentifier(role),
      options: { ...db.options, connectionString: url.href },
    };
  }

  test("that owns only the schema can do everything", async () => {
    const db = testDatabase();
    const { role, options } = await createRole(db);
    await db.query(`create schema @schema authorization ${role}`);
    await expectToWork(ours, options);
  });

  test("that would see an empty queue is refused", async () => {
    const queue = await testQueue();
    const { role, options } = await createRole(queue);
    await queue.query(`grant all on schema @schema to ${role};
                       grant all on all tables in schema @schema to ${role}`);
    await expect(runOnce({ ...options, taskList: {} })).rejects.toThrow(/Row-level security/);
  });
});

test("functions are installed beside other releases', which go once nobody has called them", async () => {
  const queue = await testQueue();
  const ages = { aaaaaaaa: "9 days", bbbbbbbb: "1 day", cccccccc: "9 days" };
  for (const [version, unusedFor] of Object.entries(ages)) {
    await queue.query(`
      create type @schema.howdah_gates_${version} as (n integer);
      create function @schema.howdah_lease_${version}(@schema.howdah_gates_${version})
        returns integer language sql as 'select 1';
      insert into @schema.howdah_function_sets
        values ('${version}', clock_timestamp() - interval '1 year', now() - interval '${unusedFor}')`);
  }
  await queue.query("update @schema.howdah_function_sets set used_at = used_at - interval '2h'");
  await startNode(queue);
  const leases = async () => {
    const found = await queue.query(
      `select proname from pg_proc
       where pronamespace = $1::regnamespace and proname ~ '^howdah.lease(_[0-9a-f]{8})?$'`,
      [queue.quoted],
    );
    return new Set(found.map(({ proname }) => proname));
  };
  await until(async () => (await leases()).size === 4);
  // The first release's, this one's, one in use, and the one before this.
  const kept = ["howdah_lease_bbbbbbbb", "howdah_lease_cccccccc"];
  expect(await leases()).toEqual(new Set(["howdah_lease", queue.render("howdah_lease"), ...kept]));
  expect(
    await queue.count("@schema.howdah_function_sets where used_at > now() - interval '1h'"),
  ).toBe(1);
});

test("a node takes back a public function that an older release has installed over its own", async () => {
  const queue = await testQueue();
  const [{ text }] = await queue.query(
    `select pg_get_functiondef(oid) as text from pg_proc
     where pronamespace = $1::regnamespace and proname = 'howdah_add_job' and pronargs = 9`,
    [queue.quoted],
  );
  const older = text.replace(/(howdah_add_job_with_)\w+/, "$1aaaaaaaa");
  await queue.pool.query(`begin; set local check_function_bodies = off; ${older}; commit`);
  await startNode(queue);
  expect(await queue.query("select id::integer from @schema.howdah_add_job('idle')")).toEqual([
    { id: 1 },
  ]);
});
