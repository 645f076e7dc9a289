import { expect, test } from "vitest";

import { startNode } from "../support/nodes.ts";
import { testQueue, times } from "../support/queue.ts";

test("the tasks' counts stop sooner when there are many backlogs, and say where", async () => {
  const queue = await testQueue();
  const node = await startNode(queue, {
    http: "127.0.0.1:0",
    taskList: {},
    adminToken: "full-access",
  });
  const counts = async () => {
    const { url } = node.logged(/Serving HTTP/)[0].meta;
    const headers = { authorization: "Bearer full-access" };
    const { tasks, countLimit } = await (await fetch(`${url}/api/overview`, { headers })).json();
    return { countLimit, queued: tasks.map((task) => task.queued) };
  };

  await queue.add(
    times(5_010, (n) => ({ task: `deep${n % 5}` })),
    { task: "shallow" },
  );
  expect(await counts()).toEqual({ countLimit: 10_000, queued: [...times(5, () => 1_002), 1] });
  await queue.add(times(1_000, () => ({ task: "shallow", runAt: "2999-01-01" })));
  expect(await counts()).toEqual({ countLimit: 1_000, queued: [...times(5, () => 1_000), 1] });
});
