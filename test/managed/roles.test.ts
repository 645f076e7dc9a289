// Ordinary roles, with the limits that managed databases give them.
import { readFileSync } from "node:fs";

import * as stock from "graphile-worker-018";
import { runMigrations, runOnce } from "howdah";
import { describe, expect, test } from "vitest";

import { timePasses } from "../scheduling/support.ts";
import { definedTasks } from "../support/application.ts";
import { projectFile } from "../support/files.ts";
import { MODES, startNode } from "../support/nodes.ts";
import { FIXTURE_TASKS, testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";
import {
  ALL_VALID,
  cureIn,
  failureOf,
  fillTable,
  indexStates,
  loginTo,
  ownedQueue,
  quiet,
} from "./support.ts";

async function expectToRunJobs(queue) {
  await queue.add({ queue: "q" }, {});
  await runOnce({ ...queue.options, logger: quiet, taskDirectory: FIXTURE_TASKS });
  expect(await queue.jobs()).toEqual([]);
}

async function ownersIn(queue) {
  const rows = await queue.query(
    `select relowner::regrole::text as owner from pg_class where relnamespace = $1::regnamespace
     union select proowner::regrole::text from pg_proc where pronamespace = $1::regnamespace`,
    [queue.quoted],
  );
  return rows.map(({ owner }) => owner);
}

describe("logins that are only members of the owner", () => {
  test("take turns on graphile-worker's install", async () => {
    const app = await ownedQueue();
    await expectToRunJobs(await loginTo(app, `in role ${app.role}`));
    await expectToRunJobs(await loginTo(app, `in role ${app.role}`));
    expect(await ownersIn(app)).toEqual([app.role]);
  });

  test("take turns on an install of their own", async () => {
    const app = await loginTo(await testQueue({ install: async () => {} }));
    await app.query(`create schema @schema authorization ${app.role}`);
    await runMigrations((await loginTo(app, `in role ${app.role}`)).options);
    await expectToRunJobs(await loginTo(app, `in role ${app.role}`));
    expect(await ownersIn(app)).toEqual([app.role]);
  });

  test("are told who must hand over tables that belong to another login", async () => {
    const app = await ownedQueue();
    const [blue, green] = [
      await loginTo(app, `in role ${app.role}`),
      await loginTo(app, `in role ${app.role}`),
    ];
    await runMigrations(blue.options);
    for (const table of ["howdah_migrations", "howdah_nodes"]) {
      await app.query(`alter table @schema.${table} owner to ${blue.role}`);
    }
    await expect(runMigrations(green.options)).rejects.toThrow(
      `--schema-only" once as ${blue.role}`,
    );
    await runMigrations(blue.options);
    await expectToRunJobs(green);
  });

  test.each(["", "noinherit in role OWNER"])(
    "are refused with the SQL that mends it, if made with %j",
    async (attributes) => {
      const app = await ownedQueue();
      const login = await loginTo(app, attributes.replace("OWNER", app.role));
      await app.query(cureIn(await failureOf(runMigrations(login.options))));
      await expectToRunJobs(login);
    },
  );
});

test("a role's timeouts stop neither the index builds nor an idle node", async () => {
  const queue = await ownedQueue();
  await fillTable(queue, 300_000);
  const timeouts = ["statement", "lock", "idle_session", "idle_in_transaction_session"];
  for (const name of timeouts)
    await queue.query(`alter role ${queue.role} set ${name}_timeout = 100`);
  await queue.add({ name: "first" });
  const node = await startNode(queue, { threads: 1 });
  await queue.seen("end", "first");
  await until(() => node.logged(/Every index is in place/)[0]);
  expect(await indexStates(queue)).toEqual(ALL_VALID);
  await timePasses(500);
  await queue.add({ name: "later" });
  await queue.seen("end", "later");
  expect(node.logs.filter(({ level }) => level === "error")).toEqual([]);
});

describe.each(MODES)("$mode", ({ threads }) => {
  const querying = () =>
    definedTasks({
      work: `async run(payload, helpers) {
        await helpers.query("select pg_sleep(0.02)");
        await act(payload, helpers);
      }`,
    });
  async function expectEachOnce(queue, nodes) {
    await queue.add(times(100, () => ({ task: "work" })));
    await queue.drained();
    expect(queue.journal("end").map((job) => job.attempts)).toEqual(times(100, () => 1));
    expect(nodes.flatMap((node) => node.logs).filter(({ level }) => level === "error")).toEqual([]);
  }
  const options = () => ({ threads, concurrency: 4, maxPoolSize: 4, taskDirectory: querying() });

  test("five connections are enough", async () => {
    const queue = await ownedQueue("connection limit 5");
    const node = await startNode(queue, options());
    await expectEachOnce(queue, [node]);
    expect(node.logged(/allows this login 5 connections, so handlers share 2/)).toHaveLength(1);
  });

  test("so are four that an application has left over", async () => {
    const queue = await ownedQueue("connection limit 20");
    await runMigrations(queue.options);
    const node = await startNode(queue, options());
    await queue.query(`alter role ${queue.role} connection limit 4`);
    await expectEachOnce(queue, [node]);
  });
});

test("a handler that was refused a second connection gets it once the server has room", async () => {
  const queue = await ownedQueue();
  const refused = gate();
  const work = (_, { withPgClient, query }) =>
    withPgClient(async () => {
      await queue.query(`alter role ${queue.role} connection limit 1`);
      const second = query("select");
      await timePasses(300);
      refused.open();
      await second;
    });
  await startNode(queue, { taskList: { work } });
  await queue.add({ task: "work" });
  await refused.opened;
  await queue.query(`alter role ${queue.role} connection limit -1`);
  await queue.drained(15_000);
});

test("the SQL in the docs removes Howdah, and leaves graphile-worker at work", async () => {
  const queue = await ownedQueue();
  const objects = () =>
    queue.query(
      `select relname::text from pg_class where relnamespace = $1::regnamespace
       union all select proname::text from pg_proc where pronamespace = $1::regnamespace order by 1`,
      [queue.quoted],
    );
  const before = await objects();
  await expectToRunJobs(queue);
  await queue.add({});
  const page = readFileSync(projectFile("docs/database.md"), "utf8");
  const [, sql] = /## Removing Howdah.*?```sql\n(.*?)```/s.exec(page);
  await queue.query(
    `set local role ${queue.role}; ${sql.replaceAll("graphile_worker", queue.schema)}`,
  );
  expect(await objects()).toEqual(before);
  await stock.runOnce({ ...queue.options, logger: quiet, taskList: { act() {} } });
  expect(await queue.jobs()).toEqual([]);
});
