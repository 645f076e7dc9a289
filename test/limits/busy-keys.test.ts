// One key's backlog at its limit is stepped over, by an index of the task's keys.
import { expect, test } from "vitest";

import { openSession } from "../schema/installs.ts";
import { definedTasks } from "../support/application.ts";
import { flagsFor, howdah, startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { depthOf } from "./support.ts";

const BACKLOG = 20_000;
const CAP = { concurrency: { limit: 2, key: "name" } };
const RATE = { rateLimit: { limit: 2, per: "1h", key: "name" } };

const keyIndexes = async (queue) =>
  (
    await queue.query(`select relname from pg_index join pg_class on oid = indexrelid
      where indisvalid and relnamespace = '@schema'::regnamespace and relname ~ '^howdah_jobs_by_key'`)
  ).map(({ relname }) => relname);
const indexed = (queue, count = 1) => until(async () => (await keyIndexes(queue)).length === count);

async function behindBusyKey(policy) {
  const queue = await testQueue();
  await queue.query("select @schema.add_job('limited', $1) from generate_series(1, 2)", [
    queue.acting({ name: "busy", waitFor: "never", heedsAbort: true }),
  ]);
  await queue.query(
    `insert into @schema._private_jobs (task_id, payload)
     select 1, '{"name": "busy"}' from generate_series(3, ${BACKLOG})`,
  );
  const taskDirectory = definedTasks({ limited: policy, plain: {} });
  const node = await startNode(queue, { taskDirectory, concurrency: 4 });
  await Promise.all([indexed(queue), queue.seen("start", "busy", 2)]);
  return { queue, node };
}

test.each([
  ["cap", CAP],
  ["rate limit", RATE],
])(
  "other keys and tasks run behind a key at its %s, and only they add depth",
  async (_kind, policy) => {
    const { queue, node } = await behindBusyKey(policy);
    await until(async () => (await depthOf(queue)) === 2);
    await queue.add(
      times(200, (n) => ({ task: "limited", name: `tenant ${n}` })),
      { task: "limited", name: "queued", queue: "q" },
      { task: "limited", name: "lowly", priority: 9 },
      { task: "plain" },
    );
    await queue.seen("end", undefined, 203);
    expect(queue.journal("start", "busy")).toHaveLength(2);

    await queue.add(
      times(2, () => ({ task: "plain", name: "filler", waitFor: "never", heedsAbort: true })),
    );
    await queue.seen("start", "filler", 2);
    await queue.add(times(30, (n) => ({ task: "limited", name: `waiting ${n % 10}` })));
    await until(async () => (await depthOf(queue)) === 4 + 20);
    expect(node.logs.filter(({ level }) => level === "error")).toEqual([]);
  },
);

test("a lease and the depth read little of that key's backlog", async () => {
  const { queue } = await behindBusyKey(CAP);
  await queue.add(
    times(2, () => ({ task: "plain", name: "filler", waitFor: "never", heedsAbort: true })),
  );
  await queue.seen("start", "filler", 2);
  await queue.add({ task: "limited", name: "modest" });

  const session = await openSession(queue);
  const run = (sql) => session.query(queue.render(sql));
  await run("begin");
  const limits = JSON.stringify({ 1: { cap: { limit: 2, path: ["name"] } } });
  const lines =
    await run(`select @schema.howdah_lease(row('node', null, '{1}', 24, 24, 1, 1e7, 1e7, null,
    false, '${limits}', null, null, null, '{}', null, null, null)::@schema.howdah_lease_request) as line`);
  await run("select @schema.howdah_queue_depth()");
  const [{ rows }] =
    await run(`select idx_tup_fetch + seq_tup_read as rows from pg_stat_xact_user_tables
    where relid = '@schema._private_jobs'::regclass`);
  await run("rollback");
  expect(lines.map(({ line }) => line.includes("modest"))).toEqual([true, false]);
  expect(Number(rows)).toBeLessThan(BACKLOG / 20);
});

test("a task has an index for each path that it uses, and for no longer", async () => {
  const queue = await testQueue();
  const startWith = (task) => startNode(queue, { taskDirectory: definedTasks({ task }) });
  await (await startWith({ concurrency: 2 })).stop();
  expect(await keyIndexes(queue)).toEqual([]);

  const node = await startWith({ ...CAP, ...RATE, fairBy: "customer.id" });
  await indexed(queue, 2);
  await node.stop();
  await startWith(CAP);
  await indexed(queue, 1);
});

test("a node that may not migrate keeps its limits without the index, and names the command that builds it", async () => {
  const queue = await testQueue();
  const taskDirectory = definedTasks({ task: { ...CAP, fairBy: "name" } });
  const node = await startNode(queue, { taskDirectory, noMigrate: true, concurrency: 4 });
  await queue.add(
    times(300, () => ({ task: "task", name: "busy", waitFor: "never", heedsAbort: true })),
    { task: "task", name: "modest" },
  );
  await queue.seen("end", "modest");
  expect(queue.journal("start", "busy")).toHaveLength(2);
  await until(() => node.logged(/howdah --schema-only.*howdah_jobs_by_key/)[0]);
  await howdah([...flagsFor(queue), "--schema-only"]).exited;
  expect(await keyIndexes(queue)).toHaveLength(1);
});

test("a job is found behind a backlog that a limit on another field holds", async () => {
  const queue = await testQueue();
  const task = {
    concurrency: { limit: 1, key: "name" },
    rateLimit: { limit: 1, per: "1h", key: "user" },
  };
  const busy = (user) => ({ task: "task", name: "busy", user, waitFor: "never", heedsAbort: true });
  await startNode(queue, { taskDirectory: definedTasks({ task }), concurrency: 2 });
  await indexed(queue, 2);
  await queue.add(times(3_000, busy));
  await queue.seen("start", "busy");
  for (const user of ["a", "b", "c"]) {
    await queue.add({ task: "task", name: user, user });
    await queue.seen("end", user);
  }
});

test.each([[{ concurrency: 1 }], [{ concurrency: { limit: 1, key: "name" } }]])(
  "rows that an application has locked do not stop a task with %j",
  async (task) => {
    const queue = await testQueue();
    await queue.add(times(300, () => ({ task: "task", name: "one" })));
    const session = await openSession(queue);
    await session.query("begin; select from @schema._private_jobs where id <= 3 for update");
    await startNode(queue, { taskDirectory: definedTasks({ task }), concurrency: 4 });
    await queue.seen("end", "one", 10).finally(() => session.query("commit"));
  },
);
