import { defineWorkflow, runTaskListOnce } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { definedTasks, utilsFor } from "../support/application.ts";
import { proxied } from "../support/network.ts";
import { MODES, recordingLogger, spawnNode, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { gate, until } from "../support/wait.ts";

test.each([
  ["commit", 3],
  ["rollback", 0],
])("jobs added on the caller's client follow its %s", async (ending, count) => {
  const db = await testQueue();
  const utils = await utilsFor(db);
  const client = await db.pool.connect();
  await client.query("begin");
  await utils.addJob("a", {}, { client });
  await utils.addJobs(
    times(2, () => ({ identifier: "b", payload: {} })),
    false,
    { client },
  );
  expect(await db.jobs()).toEqual([]);
  await client.query(ending);
  client.release();
  expect(await db.jobs()).toHaveLength(count);
});

/** `pay` writes a row and adds a job in its transaction, in which it also does what `act` does. */
async function ledger() {
  const db = await testQueue();
  await db.query("create table @schema.payments (node text)");
  const taskDirectory = definedTasks({
    pay: `keepCompleted: "1h", backoff: { type: "fixed", delay: 0 },
      async run(payload, helpers) {
        await helpers.completeInTransaction(async (client) => {
          await client.query('insert into ${db.quoted}.payments values ($1)', [helpers.job.locked_by]);
          await helpers.addJob("receipt", {}, { client });
          await act(payload, helpers);
          return "paid";
        });
        if (payload.thenExit) process.exit(1);
        if (payload.thenThrow) throw new Error("too late to matter");
      }`,
  });
  const expectPaidOnce = async () => {
    await until(async () => (await db.locks()) === 0);
    expect(await db.count("@schema.payments")).toBe(1);
    expect(await db.query("select task_identifier from @schema.jobs")).toEqual([
      { task_identifier: "receipt" },
    ]);
  };
  return { db, taskDirectory, expectPaidOnce, utils: await utilsFor(db) };
}

describe.each(MODES)("completeInTransaction, $mode", ({ threads }) => {
  test.each([
    ["failed attempts", { fault: "throw", faultyAttempts: 2 }],
    ["an error after the commit", { thenThrow: true }],
    ...(threads > 0 ? [["its thread's death after the commit", { thenExit: true }]] : []),
  ])("writes once despite %s", async (_, payload) => {
    const { db, utils, taskDirectory, expectPaidOnce } = await ledger();
    await startNode(db, { threads, taskDirectory });
    const [{ id }] = await db.add({ task: "pay", queue: "q", ...payload });
    expect(await utils.waitForJob(id)).toBe("paid");
    await expectPaidOnce();
  });

  test("writes once although a node that was given up for dead goes on", async () => {
    const { db, utils, taskDirectory, expectPaidOnce } = await ledger();
    const flags = ["--tasks", taskDirectory, "--threads", `${threads}`, "--lease-timeout", "1s"];
    const frozen = await spawnNode(db, flags);
    await db.query("insert into @schema._private_tasks (identifier) values ('receipt')");
    const [{ id }] = await db.add({ task: "pay", fault: "freeze", faultyAttempts: 1 });
    await db.seen("start");
    await startNode(db, { taskDirectory, leaseTimeout: "1s" });
    await utils.waitForJob(id);

    frozen.signal("SIGCONT");
    await db.seen("end", undefined, 2);
    frozen.signal("SIGTERM");
    await frozen.exited;
    await expectPaidOnce();
    expect(await db.query("select node from @schema.payments")).not.toEqual([
      { node: frozen.nodeId },
    ]);
  });
});

test.each(["completeInTransaction", "step.transaction"])(
  "a node that is cut off in %s does not keep the next run from its rows",
  async (kind) => {
    const db = await testQueue();
    await db.query("create table @schema.payments (invoice integer primary key)");
    const hasWritten = gate();
    const done = gate();
    const tasksWith = (then) => {
      const work = (client) =>
        client.query(`insert into ${db.quoted}.payments values (1)`).then(then);
      return {
        pay:
          kind === "step.transaction"
            ? defineWorkflow("pay", { run: (_, { step }) => step.transaction("pay", work) })
            : (_, { completeInTransaction }) => completeInTransaction(work),
      };
    };
    const { proxy, db: through } = await proxied(db);
    const taskList = tasksWith(() => (hasWritten.open(), done.opened));
    await startNode(through, { taskList, leaseTimeout: "1s" });
    await db.add({ task: "pay" });
    await hasWritten.opened;
    const lost = proxy.connections();
    proxy.intercept(() => "lose-silently");
    for (const connection of lost) connection.swallow();

    await startNode(db, { taskList: tasksWith(() => 1), leaseTimeout: "1s" });
    await db.drained();
    expect(await db.count("@schema.payments")).toBe(1);
    proxy.intercept(() => "pass");
    for (const connection of proxy.connections()) connection.cut();
    done.open();
  },
);

test("completeInTransaction stays inside the transaction of the client that it runs on", async () => {
  const db = await testQueue();
  const client = await db.pool.connect();
  onTestFinished(() => client.release(true));
  await client.query("begin");
  await (await utilsFor(db)).addJob("pay", {}, { client });
  const pay = (_, { completeInTransaction, addJob }) =>
    completeInTransaction((client) => addJob("receipt", {}, { client }));
  const options = { schema: db.schema, logger: recordingLogger().logger };
  await runTaskListOnce(options, { pay }, client).promise;

  const { rows } = await client.query(`
    select task_identifier, current_setting('idle_in_transaction_session_timeout') as timeout
    from ${db.quoted}.jobs`);
  expect(rows).toEqual([{ task_identifier: "receipt", timeout: "0" }]);
  await client.query("rollback");
  expect(await db.jobs()).toEqual([]);
});

test("completeInTransaction is rolled back by a cancel that it had to wait for", async () => {
  const { db, taskDirectory } = await ledger();
  const [{ id }] = await db.add({ task: "pay", waitFor: "go" });
  await startNode(db, { taskDirectory });
  await db.seen("start");
  const canceller = await db.pool.connect();
  onTestFinished(() => canceller.release(true));
  await canceller.query(db.render(`begin; select @schema.howdah_cancel_job(${id})`));
  db.open("go");
  await until(() =>
    db.count("pg_stat_activity where datname = current_database() and wait_event_type = 'Lock'"),
  );
  await canceller.query("commit");
  await db.drained();
  expect(await db.count("@schema.payments")).toBe(0);
});
