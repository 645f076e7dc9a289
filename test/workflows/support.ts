import { utilsFor } from "../support/application.ts";
import { startNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

/** A queue with an inline node for these definitions. It polls and sweeps too rarely to hide a fault. */
export async function workflows(tasks, { isStopped = false, ...options } = {}) {
  const queue = await testQueue();
  const utils = await utilsFor(queue);
  const taskList = Object.fromEntries(tasks.map((task) => [task.taskName, task]));
  const start = (more = {}) =>
    startNode(queue, {
      taskList,
      concurrency: 8,
      keepCompleted: "1h",
      leaseTimeout: "5m",
      ...options,
      ...more,
    });
  const inState = (id, state) =>
    until(async () => {
      const job = await utils.getJob(id);
      return job?.state === state && job;
    });
  const add = async (task, payload = {}, spec?) => (await utils.addJob(task, payload, spec)).id;
  const resultOf = (id) => utils.waitForJob(id, { timeout: "30s" });
  const rowsLeft = async () =>
    (await queue.count("@schema.howdah_steps")) +
    (await queue.count("@schema.howdah_children")) +
    (await queue.count("@schema.howdah_signals")) +
    (await queue.count("@schema.howdah_unwanted_children"));
  const node = isStopped ? undefined : await start();
  return {
    queue,
    utils,
    node,
    start,
    inState,
    add,
    resultOf,
    rowsLeft,
    run: async (...job) => resultOf(await add(...job)),
  };
}
