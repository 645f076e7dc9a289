import { definedTasks, utilsFor } from "../support/application.ts";
import { spawnNode } from "../support/nodes.ts";
import { testQueue } from "../support/queue.ts";

/** Three real processes on these tasks. They poll too rarely for polling to hide a fault. */
export async function cluster(tasks, args = []) {
  const db = await testQueue();
  const flags = [
    "--tasks",
    definedTasks(tasks),
    "-j",
    "4",
    "--threads",
    "1",
    "--poll-interval",
    "1m",
  ];
  const spawn = () => spawnNode(db, [...flags, ...args]);
  const nodes = await Promise.all([spawn(), spawn(), spawn()]);
  const kill = (node) => (node.signal("SIGKILL"), node.exited);
  return { db, nodes, spawn, kill, utils: await utilsFor(db) };
}

/** The lengths of all stretches that hold one start more than `limit`, shortest first. */
export function spansOver(limit, starts) {
  const times = starts.map((entry) => entry.at).toSorted((a, b) => a - b);
  return times
    .slice(limit)
    .map((time, index) => time - times[index])
    .toSorted((a, b) => a - b);
}

export const depthOf = async (db) =>
  (await db.query("select @schema.howdah_queue_depth() as n"))[0].n;
