import { expect, test } from "vitest";

import { openSession } from "../schema/installs.ts";
import { utilsFor } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";
import { until } from "../support/wait.ts";

/** Returns a function that counts the announcements of jobs since its last call. */
async function listen(queue) {
  const session = await openSession(queue);
  const heard: string[] = [];
  session.client.on("notification", ({ payload }) => heard.push(payload));
  await session.query('listen "jobs:insert"');
  return async () => {
    await queue.query(`notify "jobs:insert", 'end'`);
    await until(() => heard.includes("end"));
    return heard.splice(0).length - 1;
  };
}

test("no way to add notifies if told not to, and a poll finds the jobs", async () => {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  const announcements = await listen(queue);
  const payload = queue.acting({});
  let keys = 0;
  const ways = [
    (notify) => utils.addJob("act", payload, { notify }),
    (notify) => utils.addJob("act", payload, { notify, jobKey: `key ${keys++}`, queueName: "q" }),
    (notify) => Promise.all(times(3, () => utils.addJob("act", payload, { notify }))),
    (notify) => utils.addJobs(times(2, () => ({ identifier: "act", payload, notify }))),
    (notify) => utils.addJobs([{ identifier: "act", payload, notify, jobKey: `key ${keys++}` }]),
    (notify) =>
      queue.query("select @schema.howdah_add_job('act', $1, notify => $2)", [payload, notify]),
  ];
  for (const add of ways) {
    await add(false);
    expect(await announcements()).toBe(0);
    await add(true);
    expect(await announcements()).toBeGreaterThan(0);
  }
  await startNode(queue, { pollInterval: 100 });
  await queue.drained();
  await ways[0](false);
  await queue.seen("end", undefined, 19);
});

test("calls of howdah_add_job without notify mean what they did, at any length", async () => {
  const queue = await testQueue();
  const values = ["t", "{}", "f", "2101-01-01Z", "3", "key", "4", "{x}", "replace"];
  for (let length = 1; length <= values.length; length++) {
    const given = values.slice(0, length);
    for (const [list, parameters] of [
      [given.map((_, n) => `$${n + 1}`), given],
      [given.map((value) => `'${value}'`), []],
      [given.map((_, n) => (n === 0 ? "'t'" : "null")), []],
    ]) {
      const [job] = await queue.query(
        `select * from @schema.howdah_add_job(${list.join()})`,
        parameters,
      );
      expect(job.job_queue_id !== null).toBe(length >= 3 && list[2] !== "null");
    }
  }
});

test("notify must be a boolean", async () => {
  const utils = await utilsFor(await testQueue());
  await expect(utils.addJob("act", {}, { notify: "never" })).rejects.toThrow(/notify/);
});
