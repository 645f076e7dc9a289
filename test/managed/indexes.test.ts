// Installing on a large, busy database holds up neither the application nor the first job.
import { runOnce } from "howdah";
import { expect, test } from "vitest";

import { flagsFor, howdah, startNode } from "../support/nodes.ts";
import { FIXTURE_TASKS, testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";
import { ALL_VALID, fillTable, holding, indexStates, installStock, quiet } from "./support.ts";

const OLD_SNAPSHOT = "begin isolation level repeatable read; select count(*) from pg_class";
const dueJobs = (queue) => queue.count("@schema._private_jobs where run_at <= now()");

async function largeQueue() {
  const queue = await testQueue({ install: installStock });
  await fillTable(queue);
  return queue;
}

test("jobs run while an old snapshot holds up the build, which ends when that does", async () => {
  const queue = await largeQueue();
  const release = await holding(queue, OLD_SNAPSHOT);
  const addedAt = Date.now() - 1_000;
  await queue.add(
    times(2_000, () => ({ task: "of_another_node", runAt: new Date(addedAt) })),
    // Each at a time of its own: without the index, equal times are in no set order.
    times(60, (name) => ({
      name,
      queue: name % 2 ? `q${name % 6}` : undefined,
      runAt: new Date(addedAt + name),
    })),
  );
  const nodes = await Promise.all(times(2, () => startNode(queue, { concurrency: 4 })));
  await queue.seen("end", undefined, 60);
  const inQueue = queue.names("start").filter((name) => name % 6 === 1);
  expect(inQueue).toEqual(times(10, (n) => 6 * n + 1));
  for (const node of nodes) expect(node.logged(/without these indexes.*by_task/)).toHaveLength(1);
  expect(await indexStates(queue)).not.toContain(true);

  await release();
  await until(() => nodes.some((node) => node.logged(/Every index is in place/)[0]));
  expect(await indexStates(queue)).toEqual(ALL_VALID);
  expect((await howdah(["migrate", "--status", ...flagsFor(queue)]).exited).code).toBe(0);
});

test("a build that a stop cut short is done again by the next node", async () => {
  const queue = await largeQueue();
  const release = await holding(queue, OLD_SNAPSHOT);
  const first = await startNode(queue);
  await until(async () => (await indexStates(queue)).includes(false));
  await first.stop();
  await until(async () => (await queue.connections()).length === 0);
  await release();
  await runOnce({ ...queue.options, logger: quiet, taskList: {} });
  expect(await indexStates(queue)).toEqual(ALL_VALID);
});

test("a single run does not wait for an old snapshot, and leaves no invalid index", async () => {
  const queue = await largeQueue();
  await holding(queue, OLD_SNAPSHOT);
  await queue.add({});
  await runOnce({ ...queue.options, logger: quiet, taskDirectory: FIXTURE_TASKS });
  expect(await dueJobs(queue)).toBe(0);
  expect(await indexStates(queue)).toEqual([]);
});

test("a node that may not migrate works without a lost index, and names the command that builds it", async () => {
  const queue = await testQueue();
  await queue.query("drop index @schema.howdah_jobs_by_queue");
  const node = await startNode(queue, { noMigrate: true });
  await queue.add(times(3, () => ({ queue: "q" })));
  await queue.drained();
  await until(() => node.logged(/howdah --schema-only.*: howdah_jobs_by_queue$/)[0]);
  expect(await indexStates(queue)).toHaveLength(ALL_VALID.length - 1);
  await howdah([...flagsFor(queue), "--schema-only"]).exited;
  expect(await indexStates(queue)).toEqual(ALL_VALID);
});
