import { expect, onTestFinished, test } from "vitest";

import { clientDatabase } from "../../src/client/services.ts";
import { StoredSchedules } from "../../src/cron/stored.ts";
import { sendHeartbeat } from "../../src/db/nodes.ts";
import { utilsFor } from "../support/application.ts";
import { recordingLogger } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";
import { until } from "../support/wait.ts";

test("a schedule that is set and removed between two heartbeats is forgotten", async () => {
  const queue = await testQueue();
  const { schedules } = await utilsFor(queue);
  const { logger } = recordingLogger();
  const db = clientDatabase(queue.pool, queue.options, logger);
  const version = async () => (await sendHeartbeat(db, "node")).schedulesVersion;
  const lists = [];
  const stored = new StoredSchedules(db, logger, (items) => lists.push(items.length));
  stored.start();
  onTestFinished(() => stored.stop());

  await schedules.set({ identifier: "lasting", task: "a", match: "@daily" });
  const seen = await version();
  await schedules.set({ identifier: "brief", task: "b", match: "@daily" });
  stored.sawVersion(seen);
  await until(() => lists.length === 1);
  await schedules.remove("brief");
  stored.sawVersion(await version());
  await until(() => lists.length === 2);
  expect(lists).toEqual([2, 1]);
});
