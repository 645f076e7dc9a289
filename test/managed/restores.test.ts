// A restored, copied or truncated database works, or is refused with the SQL that mends it.
import * as stock from "graphile-worker-018";
import { runOnce } from "howdah";
import { expect, test } from "vitest";

import { utilsFor } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { cureIn, failureOf, installStock, quiet } from "./support.ts";

const runJobs = (queue, library = { runOnce }) =>
  library.runOnce({ ...queue.options, logger: quiet, taskList: { act() {} } });

/** What a schema-only dump brings back. */
async function emptyTables(queue, except = "") {
  const tables = await queue.query(
    "select format('%I.%I', schemaname, tablename) as name from pg_tables where schemaname = $1 and tablename <> $2",
    [queue.schema, except],
  );
  await queue.query(`truncate ${tables.map(({ name }) => name).join(", ")} restart identity`);
}

test("empty ledgers of Howdah's are filled again", async () => {
  const queue = await testQueue();
  const ledger = () =>
    queue.query("select id, hash from @schema.howdah_migrations where id > 0 order by id");
  const before = await ledger();
  await emptyTables(queue, "migrations");
  await queue.add({});
  await runJobs(queue);
  expect(await queue.jobs()).toEqual([]);
  expect(await ledger()).toEqual(before);
});

test.each([
  ["Howdah", undefined],
  ["graphile-worker", installStock],
])(
  "an empty ledger of a schema that %s installed is named, with a cure for both",
  async (_, install) => {
    const queue = await testQueue({ install });
    await emptyTables(queue);
    const error = await failureOf(runJobs(queue));
    expect(error.message).toMatch(/\.migrations is empty.*dump/);
    await queue.query(cureIn(error));
    for (const library of [undefined, stock, undefined]) {
      await queue.add({});
      await runJobs(queue, library);
      expect(await queue.jobs()).toEqual([]);
    }
  },
);

test("sequences that are behind their tables are named, with the cure", async () => {
  const queue = await testQueue();
  await queue.add({ queue: "q" }, {});
  for (const table of ["jobs", "tasks", "job_queues"]) {
    await queue.query(`alter table @schema._private_${table} alter id restart`);
  }
  await queue.query(cureIn(await failureOf(runJobs(queue))));
  await queue.add({ queue: "new" });
  await runJobs(queue);
  expect(await queue.jobs()).toEqual([]);
});

test("a sequence that was restarted beyond its table is in order", async () => {
  const queue = await testQueue();
  await queue.add({}, {});
  await queue.query("alter table @schema._private_jobs alter id restart with 3");
  await runJobs(queue);
  expect(await queue.jobs()).toEqual([]);
});

test("after ids start again, each job has its own result or dead letter, and no letter is lost", async () => {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  const work = ({ result, error }) => (error ? Promise.reject(new Error(error)) : result);
  await startNode(queue, { deadLetter: true, keepCompleted: "1h", taskList: { work } });
  const outcomeOf = async (payload) => {
    const { id } = await utils.addJob("work", payload, { maxAttempts: 1 });
    return utils.waitForJob(id).catch((error) => `failed: ${error.job.lastError}`);
  };
  const truncate = () => queue.query("truncate @schema._private_jobs restart identity");

  for (const word of ["old", "new"]) {
    expect(await outcomeOf({ result: word })).toBe(word);
    expect(await outcomeOf({ error: word })).toBe(`failed: ${word}`);
    await truncate();
  }
  expect(await outcomeOf({ error: "swapped" })).toBe("failed: swapped");
  expect(await outcomeOf({ result: "swapped" })).toBe("swapped");
  const errors = await queue.query("select last_error from @schema.howdah_dead_letters order by 1");
  expect(errors.map((row) => row.last_error)).toEqual(["new", "old", "swapped"]);
});

test("dead letters go back under ids that no other job has or will get", async () => {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  await queue.add({}, {}, {});
  await queue.query(
    "select @schema.howdah_bury('{1,2,3}'); truncate @schema._private_jobs restart identity",
  );
  await queue.add({});
  await queue.query("select @schema.howdah_requeue('{1,2,3}')");
  await utils.addJobs([1, 2, 3].map(() => ({ identifier: "act", payload: {} })));
  expect(await queue.jobs()).toHaveLength(7);
});

test("a cancel that was left behind does not hit a later job with its id", async () => {
  const queue = await testQueue();
  await queue.query("insert into @schema.howdah_cancellations values (1)");
  await queue.add({ sleepMs: 400 });
  await startNode(queue, { leaseTimeout: "1s" });
  await queue.drained();
  expect(queue.journal().map(({ event }) => event)).toEqual(["start", "end"]);
});

test("a node that a truncate takes off the record leaves no job locked", async () => {
  const queue = await testQueue();
  await startNode(queue, { leaseTimeout: "1s", concurrency: 2 });
  await queue.add({ queue: "q", waitFor: "go", heedsAbort: true });
  await queue.seen("start");
  await queue.query("truncate @schema.howdah_nodes");
  await queue.seen("start", undefined, 2);
  queue.open("go");
  await queue.drained();
  await until(async () => (await queue.locks()) === 0);
});
