// How the operator's commands look to people.

import type { Overview } from "../client/admin.ts";
import type { JobInfo } from "../db/job-info.ts";
import type { JobSummary } from "../db/job-list.ts";
import type { NodeSummary } from "../db/overview.ts";
import { relative, table } from "./output.ts";

export function statusView({ depth, tasks, nodes, pauses, countLimit }: Overview): string {
  const count = (value: number): string =>
    value.toLocaleString("en") + (value >= countLimit ? "+" : "");
  const rows = tasks.map((task) => [
    task.task,
    ...[task.queued, task.scheduled, task.running, task.failed, task.dead].map(count),
    task.oldestDueAt,
    task.paused,
  ]);
  const head = ["Task", "Queued", "Scheduled", "Running", "Failed", "Dead", "Oldest due", "Paused"];
  const served = new Set(nodes.flatMap((node) => (node.alive ? node.tasks : [])));
  const unserved = tasks.filter(({ task, queued }) => queued > 0 && !served.has(task));
  return [
    `Depth: ${depth.toLocaleString("en")}`,
    table(head, rows, "There are no tasks yet."),
    nodesView(nodes),
    ...pauses.map(
      ({ kind, name, pausedAt }) => `The ${kind} "${name}" was paused ${relative(pausedAt)}.`,
    ),
    ...unserved.map(
      ({ task }) => `No live Howdah node has the task "${task}", whose jobs are due.`,
    ),
  ].join("\n");
}

export function nodesView(nodes: readonly NodeSummary[]): string {
  const rows = nodes.map((node) => [
    node.id,
    node.kind === "stock" ? "graphile-worker" : node.alive ? "alive" : "silent",
    node.hostname,
    node.slots === null ? "" : String(node.slots),
    node.lockedJobs,
    node.oldestLockAt,
    node.heartbeatAt,
  ]);
  const head = ["Node", "State", "Host", "Slots", "Jobs", "Oldest lock", "Heartbeat"];
  return table(head, rows, "No Howdah node is running, and no other holds a lock.");
}

export function jobsView({ jobs, next }: { jobs: JobSummary[]; next: string | null }): string {
  const rows = jobs.map((job) => [
    job.id,
    job.task,
    job.state,
    job.queueName,
    `${job.attempts}/${job.maxAttempts}`,
    job.finishedAt ?? job.startedAt ?? job.runAt,
    job.lastError,
  ]);
  const page = table(
    ["Id", "Task", "State", "Queue", "Attempts", "When", "Last error"],
    rows,
    "No jobs match.",
  );
  return next === null ? page : `${page}\nFor more, add: --cursor ${next}`;
}

export function jobView({ payload, progress, result, lastError, ...fields }: JobInfo): string {
  const lines = Object.entries(fields).flatMap(([name, value]) => {
    if (value === null) return [];
    const time = value instanceof Date ? `${value.toISOString()} (${relative(value)})` : undefined;
    return `${name.padEnd(12)} ${time ?? (typeof value === "string" ? value : JSON.stringify(value))}`;
  });
  const blocks = Object.entries({ payload, progress, result }).flatMap(([name, value]) =>
    value === null ? [] : `\n${name}\n${JSON.stringify(value, null, 2)}`,
  );
  return [...lines, ...blocks, ...(lastError === null ? [] : [`\nlastError\n${lastError}`])].join(
    "\n",
  );
}
