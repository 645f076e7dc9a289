import * as stock016 from "graphile-worker-016";
import { makeWorkerUtils, runMigrations } from "howdah";
import { describe, expect, onTestFinished, test } from "vitest";

import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";

async function utilsFor(queue) {
  const utils = await makeWorkerUtils(queue.options);
  onTestFinished(() => utils.release());
  return utils;
}

describe.each([
  ["our install", runMigrations],
  ["graphile-worker 0.16's install", stock016.runMigrations],
])("on %s", (_, install) => {
  test("addJob and addJobs store the whole spec", async () => {
    const queue = await testQueue({ install });
    const utils = await utilsFor(queue);
    const runAt = new Date("2031-02-03T04:05:06.789Z");
    const spec = { queueName: "q'\"", runAt, priority: -4, maxAttempts: 3, flags: ["a", "b,{"] };
    const payload = { text: 'a "quoted" \\ \0 🐘' };
    const one = await utils.addJob("t", payload, { ...spec, jobKey: "one" });
    const many = await utils.addJobs([
      { identifier: "u", payload: null },
      { identifier: "t", payload, ...spec, jobKey: "two" },
    ]);

    const stored = { payload, run_at: runAt, priority: -4, max_attempts: 3, task_identifier: "t" };
    expect(one).toMatchObject({ ...stored, id: "1", key: "one", flags: { a: true, "b,{": true } });
    expect(many).toMatchObject([
      { task_identifier: "u", payload: {}, max_attempts: 25, job_queue_id: null, flags: null },
      { ...stored, key: "two", job_queue_id: one.job_queue_id, flags: one.flags },
    ]);
    expect(await utils.addJobs([])).toEqual([]);
  });

  test("addJobs numbers and returns jobs in the order given", async () => {
    const queue = await testQueue({ install });
    const utils = await utilsFor(queue);
    const specs = times(300, (n) => ({
      identifier: `t${n % 7}`,
      payload: n,
      queueName: `q${n % 5}`,
    }));
    const unkeyed = await utils.addJobs(specs.map((spec) => ({ ...spec, flags: ["f"] })));
    expect(unkeyed).toMatchObject(
      specs.map(({ payload }) => ({ id: String(payload + 1), payload, flags: { f: true } })),
    );
    const keyed = await utils.addJobs(
      specs.map(({ identifier, payload }) => ({ identifier, payload, jobKey: `k${payload}` })),
    );
    expect(keyed.map((job) => job.payload)).toEqual(times(300, (n) => n));
  });

  test("two jobs with one key in one call are added one after the other", async () => {
    const queue = await testQueue({ install });
    const utils = await utilsFor(queue);
    const added = await utils.addJobs([
      { identifier: "t", payload: [1], jobKey: "k" },
      { identifier: "t", payload: "plain" },
      { identifier: "t", payload: [2], jobKey: "k" },
    ]);
    expect(added.map((job) => job.payload)).toEqual([[1], "plain", [1, 2]]);
    expect(await queue.jobs()).toMatchObject([{ payload: [1, 2], revision: 1 }, { key: null }]);
  });

  test("every add by key returns a job while a node leases that key, and the last runs", async () => {
    const queue = await testQueue({ install });
    const utils = await utilsFor(queue);
    const ran = new Set();
    await startNode(queue, { concurrency: 4, taskList: { t: ({ n }) => void ran.add(n) } });
    const produce = async (key) => {
      for (let n = key * 1000; n <= key * 1000 + 100; n++) {
        const spec = { identifier: "t", payload: { n }, jobKey: `k${key}` };
        const [job] = n % 2 ? await utils.addJobs([spec]) : [await utils.addJob("t", { n }, spec)];
        expect(job).toMatchObject({ id: expect.any(String), payload: { n } });
      }
    };
    await Promise.all(times(4, produce));
    await queue.drained();
    for (const key of times(4, (n) => n)) expect(ran).toContain(key * 1000 + 100);
  });
});

test("concurrent adds share statements, and each gets its own result or error", async () => {
  const queue = await testQueue();
  const { addJob } = await utilsFor(queue);
  await queue.query(
    "alter table @schema._private_jobs add constraint unlucky check (priority <> 13)",
  );
  await addJob("t", {});

  const add = (n) => addJob("t", n, { priority: n });
  const lucky = await Promise.all(times(100, (n) => add(n + 100)));
  expect(lucky.map((job) => job.payload)).toEqual(times(100, (n) => n + 100));
  expect(await queue.query("select distinct xmin::text from @schema._private_jobs")).toHaveLength(
    2,
  );

  const mixed = await Promise.allSettled(times(20, add));
  expect(mixed.map((each) => each.value?.payload ?? each.reason.constraint)).toEqual(
    times(20, (n) => (n === 13 ? "unlucky" : n)),
  );
  expect(await queue.jobs()).toHaveLength(120);
});

test("bad input is refused by name, and adds nothing", async () => {
  const queue = await testQueue();
  const { addJob, addJobs } = await utilsFor(queue);
  const circular = {};
  circular.self = circular;
  await expect(addJob("t".repeat(129), {})).rejects.toThrow(/task name may have at most 128/);
  await expect(addJob("t", circular)).rejects.toThrow(/payload for "t" is not JSON/);
  await expect(addJob("t", () => {})).rejects.toThrow(/not JSON: it is a function/);
  await expect(addJob("t", {}, { jobKey: "k".repeat(513) })).rejects.toThrow(/jobKey.*512/);
  await expect(addJob("t", {}, { priority: 1e6 })).rejects.toThrow(/priority must be/);
  await expect(addJob("t", {}, { runAt: new Date(NaN) })).rejects.toThrow(/runAt/);
  await expect(addJob("t", {}, { jobKey: "k", jobKeyMode: "x" })).rejects.toMatchObject({
    code: "GWBKM",
  });
  await expect(
    addJobs([
      { identifier: "t", payload: {} },
      { identifier: "t", payload: {}, maxAttempts: -1 },
    ]),
  ).rejects.toThrow(/maxAttempts must be/);
  expect(await queue.jobs()).toEqual([]);
});
